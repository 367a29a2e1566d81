import { failure, hasCode, messageOf } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { sleep } from '../model/runtime.js'
import { abortable, withSignals } from '../model/signal.js'
import { type Costs, noCosts } from '../sync/report.js'
import { Worth } from './address-book.js'
import { dialAny } from './dialling.js'
import { Goodbye, Reason } from './goodbye.js'
import type { Link } from './link.js'
import type { NeighboursOptions } from './neighbours.js'
import { splitPeerId, withPeerId } from './transport.js'

export interface SyncRequest {
  /** Dial this and nothing else. Without it: every open link, or else the configured peers and some known members. */
  readonly address?: string | undefined
  readonly collection?: string | undefined
  readonly dryRun?: boolean | undefined
  readonly signal?: AbortSignal | undefined
  /** Called now and then with how many records have moved, of about how many. */
  readonly onProgress?: ((progress: { records: number; expected: number; bytes: number }) => void) | undefined
}

export interface SyncOutcome {
  readonly costs: Costs
  readonly ms: number
  readonly peers: string[]
  /** Why each further peer that was tried could not be reached. */
  readonly unreachable: string[]
}

const progressEveryMs = 200
const redialAfterMs = 250
/** A cut link is dialled again for as long as it gets something done now and then. */
const maxFruitlessRedials = 3

/** One explicit sync. It succeeds if some peer was reached, and digests confirmed the exchange with each that was. */
export class SyncNow {
  private readonly network: NeighboursOptions
  private readonly request: SyncRequest
  private readonly costs = noCosts()
  private readonly unreachable: unknown[] = []
  private readonly dialled: Link[] = []
  private ms = 0

  constructor(network: NeighboursOptions, request: SyncRequest) {
    this.network = network
    this.request = request
  }

  async run(): Promise<SyncOutcome> {
    try {
      const links = await this.gather()
      let lastToBringNews = 0
      for (let i = 0; i < links.length; i++) {
        const before = this.costs.recordsReceived
        links[i] = await this.syncOver(links[i])
        if (this.costs.recordsReceived > before) lastToBringNews = i
      }
      for (const link of links.slice(0, lastToBringNews)) await this.syncOver(link)
      const peers = links.map((link) => link.peerId)
      return { costs: this.costs, ms: this.ms, peers, unreachable: this.unreachable.map(messageOf) }
    } finally {
      for (const link of this.dialled) link.close(new Goodbye(Reason.closing, 'ours'))
    }
  }

  private async gather(): Promise<Link[]> {
    const { address, collection, signal } = this.request
    const { links, book, settings, runtime } = this.network
    if (address !== undefined) return [await this.dial([address])]
    const open = links.all().filter((link) => link.session.canSync(collection))
    if (open.length > 0) return open

    const members = (settings.discovery ? book.peers() : [])
      .filter((peer) => book.worthOf(peer) !== Worth.none && book.hasAddress(peer))
      .map((peer) => ({ peer, rank: book.worthOf(peer) + runtime.random() }))
      .sort((a, b) => b.rank - a.rank)
    const targets = [...settings.peers.map((peer) => [peer]), ...members.map(({ peer }) => book.addressesOf(peer))]
    const reached = new Map<string, Link>()
    while (reached.size === 0 && targets.length > 0) {
      const wave = targets.splice(0, Math.max(1, settings.neighbours, settings.peers.length))
      for (const link of await this.dialWave(wave)) if (link.session.canSync(collection)) reached.set(link.peerId, link)
      signal?.throwIfAborted()
    }
    if (reached.size > 0) return [...reached.values()]
    const noPeer = failure(
      'UNREACHABLE',
      'This node knows no peer to sync with. Give an address, or join a cluster first.',
    )
    throw this.unreachable.find((error) => error instanceof Goodbye) ?? this.unreachable.at(0) ?? noPeer
  }

  /** Once one peer has answered, the others get as long again and a second more: a dead one must not cost a whole deadline. */
  private async dialWave(wave: string[][]): Promise<Link[]> {
    const { runtime } = this.network
    const startedMs = runtime.monotonicMs()
    const enough = new AbortController()
    let cancel: (() => void) | undefined
    const results = await Promise.allSettled(
      wave.map(async (addresses) => {
        const link = await withSignals([enough.signal, this.request.signal], (signal) => this.dial(addresses, signal))
        const late = failure('UNREACHABLE', 'A peer was slow to answer, and was left out.')
        cancel ??= runtime.after(runtime.monotonicMs() - startedMs + 1000, () => enough.abort(late))
        return link
      }),
    )
    cancel?.()
    for (const result of results) if (result.status === 'rejected') this.unreachable.push(result.reason)
    return results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  }

  private async dial(addresses: string[], signal = this.request.signal): Promise<Link> {
    const channel = await dialAny(this.network, addresses, 'sync', signal)
    const link = await this.network.links.open(channel, { oneOff: true, signal })
    this.dialled.push(link)
    return link
  }

  /** Returns the link that finished the job, which is a new one if the first was cut. */
  private async syncOver(first: Link): Promise<Link> {
    const { signal } = this.request
    let link = first
    for (let tries = 0, fruitless = 0; ; tries++) {
      const before = { ...this.costs }
      try {
        if (tries > 0) link = await this.relink(link)
        await this.watched(link)
        return link
      } catch (error) {
        signal?.throwIfAborted()
        fruitless = hasAdvanced(before, this.costs) ? 0 : fruitless + 1
        if (fruitless > maxFruitlessRedials || !(isCut(error) || hasCode(error, 'SYNC_FAILED'))) throw error
        // A peer that finds the line dead ends the exchange first, and the link a moment later.
        await abortable(sleep(this.network.runtime, redialAfterMs), signal)
        if (link.isOpen || !isCut(await link.closed)) throw error
      }
    }
  }

  private async relink({ peerId, channel }: Link): Promise<Link> {
    const { book, links, settings } = this.network
    const lastUsed = channel.isDialler ? [withPeerId(splitPeerId(channel.address).base, peerId)] : []
    if (this.request.address !== undefined) return this.dial(lastUsed)
    const known = settings.discovery ? book.addressesOf(peerId) : []
    return links.to(peerId) ?? this.dial([...new Set([...lastUsed, ...known])])
  }

  private async watched({ session }: Link): Promise<void> {
    const { runtime } = this.network
    const { collection, dryRun, signal, onProgress } = this.request
    const { costs } = this
    const tell = (): void => {
      const { costs: now = noCosts(), expectedRecords = 0 } = session.exchanges.current ?? {}
      const done = costs.recordsSent + costs.recordsReceived
      onProgress?.({
        records: done + now.recordsSent + now.recordsReceived,
        expected: done + expectedRecords,
        bytes: costs.recordBytes + now.recordBytes,
      })
      cancel = runtime.after(progressEveryMs, tell)
    }
    let cancel = onProgress && runtime.after(progressEveryMs, tell)
    const startedMs = runtime.monotonicMs()
    try {
      await session.sync({ collection, dryRun, signal, costs })
    } finally {
      cancel?.()
      this.ms += runtime.monotonicMs() - startedMs
    }
  }
}

/** The offer of a large value, which every try repeats, is no progress. */
function hasAdvanced(before: Costs, now: Costs): boolean {
  const records = ({ recordsSent, recordsReceived }: Costs): number => recordsSent + recordsReceived
  return records(now) > records(before) || now.recordBytes > before.recordBytes + 2 * limits.maxKeyBytes
}

function isCut(error: unknown): boolean {
  return hasCode(error, 'UNREACHABLE', 'TIMEOUT') || (error instanceof Goodbye && error.isRoutine)
}
