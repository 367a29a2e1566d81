// Real nodes on loopback, and peers of theirs whose every frame the test writes.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { hashToBytes } from '../../src/model/hash.js'
import { Goodbye } from '../../src/network/link/goodbye.js'
import { handshake } from '../../src/network/link/handshake.js'
import { receive } from '../../src/network/link/receiving.js'
import type { PeerChannel, Protocol } from '../../src/network/transport/transport.js'
import { LocalNode } from '../../src/node/local-node.js'
import type { InviteOptions } from '../../src/node/public/types.js'
import { loadSettings, type Settings } from '../../src/node/settings/settings.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'
import type { Body, Draft, Kind } from '../../src/sync/wire/frames.js'
import { Wire } from '../../src/sync/wire/wire.js'

const opened: { node: LocalNode; dir: string }[] = []

export async function closeNodes(): Promise<void> {
  const closing = opened.splice(0).map(async ({ node, dir }) => {
    await node.close()
    rmSync(dir, { recursive: true, force: true })
  })
  await Promise.all(closing)
}

/** A node that dials only when told to. */
export async function startNode(changed: Partial<Settings> = {}, dir = mkdtempSync(join(tmpdir(), 'peelsync-'))) {
  const quiet = { listen: ['/ip4/127.0.0.1/tcp/0'], discovery: false, mdns: false }
  const node = await LocalNode.open({ dir, keepsLinks: true, settings: { ...loadSettings(dir, quiet), ...changed } })
  opened.push({ node, dir })
  return node
}

export async function memberOf(founder: LocalNode, terms: InviteOptions = {}, settings?: Partial<Settings>) {
  const node = await startNode(settings)
  await node.join(await founder.invite(terms))
  return node
}

export const addressOf = (node: LocalNode) => node.networking!.transport.addresses()[0]
export const linksOf = (node: LocalNode) => node.networking!.mesh.links
export const put = (node: LocalNode, key: string, collection = 'default') =>
  node.data.write(collection, [{ key, value: Buffer.from(`value of ${key}`) }])

/** Resolves, when the next link with the peer ends, with the cause and whether the peer is kept out from then on. */
export function nextEnd(node: LocalNode, peer: LocalNode): Promise<{ reason: unknown; keptOut: boolean }> {
  const links = linksOf(node)
  return new Promise((resolve) => {
    const stop = links.ended.listen(({ peerId, reason }) => {
      if (peerId !== peer.membership.peerId) return
      stop()
      resolve({ reason, keptOut: links.penalties.keepsOut(peerId) })
    })
  })
}

export class Rogue {
  readonly wire: Wire

  private constructor(
    readonly node: LocalNode,
    readonly channel: PeerChannel,
  ) {
    this.wire = new Wire(channel, systemRuntime, { sentBytes: 0, receivedBytes: 0 })
  }

  /** A stream on which nothing has been said yet. */
  static async dial(from: LocalNode, to: LocalNode, protocol: Protocol = 'sync'): Promise<Rogue> {
    return new Rogue(from, await from.networking!.transport.dial(addressOf(to), protocol, new AbortController().signal))
  }

  static async link(from: LocalNode, to: LocalNode, hello: Draft<'hello'> = {}): Promise<Rogue> {
    const rogue = await Rogue.dial(from, to)
    const { channel, wire } = rogue
    await handshake({
      membership: from.membership,
      channel,
      wire,
      runtime: systemRuntime,
      hello,
      checkWelcome() {},
    })
    return rogue
  }

  post<K extends Kind>(kind: K, body: Draft<K>, exchange = 0): void {
    this.wire.post(kind, body, exchange)
  }

  /** Skips to the next message of one of these kinds. A goodbye is thrown. */
  async next<K extends Kind>(...kinds: K[]): Promise<{ kind: K; body: Body<K>; exchange: number }> {
    for (;;) {
      const { message, exchange } = await receive(this.wire)
      if (kinds.includes(message.kind as K)) return { kind: message.kind as K, body: message.body as Body<K>, exchange }
    }
  }

  /** Opens an exchange with a digest that matches nothing. */
  async open(exchange: number, count: number): Promise<Body<'summary'>> {
    this.post('open', { collection: 'default', digest: hashToBytes('x'.repeat(16)), count }, exchange)
    return (await this.next('summary')).body
  }

  /** Reads to the node's goodbye, and returns its reason and the kinds of all that came before. */
  async untilGoodbye(): Promise<{ reason: number; heard: Kind[] }> {
    const heard: Kind[] = []
    try {
      for (;;) heard.push((await receive(this.wire)).message.kind)
    } catch (error) {
      if (error instanceof Goodbye) return { reason: error.reason, heard }
      throw error
    } finally {
      this.channel.close()
    }
  }
}
