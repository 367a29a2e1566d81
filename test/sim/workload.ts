import { hasCode } from '../../src/model/errors.js'
import { limits } from '../../src/model/limits.js'
import { withPeerId } from '../../src/network/transport/transport.js'
import { rowsNoWriterHas } from '../../src/node/syncing/realign.js'
import type { Chance } from './chance.js'
import { checkedDelivery, checkedSync } from './claims.js'
import { collections, manyCollections } from './collections.js'
import type { Change, SimNode } from './node.js'
import type { World } from './world.js'

/** Does something to a node, or through it. Returns false if that was not possible just now. */
export type Step = (node: SimNode, world: World, chance: Chance) => boolean | void

/** Few keys are hot, so that writes meet. */
function anyKey(chance: Chance): string {
  return `key/${chance.scale(1, 40)}`
}

function anyValue(chance: Chance): Uint8Array | null {
  return chance.odds(0.2) ? null : chance.bytes(chance.scale(1, 200) - 1)
}

/** Only a node that is stopping may refuse a write. */
function expectAcknowledged(world: World, writing: Promise<void>): void {
  writing.catch((error: unknown) => hasCode(error, 'CLOSED') || world.monitor.fail(error))
}

export function rewriteHotKeys(node: SimNode, world: World, chance: Chance, collection: string): void {
  const changes = [1, 7, 30].map((number) => ({ key: `key/${number}`, value: anyValue(chance) }))
  expectAcknowledged(world, node.write(collection, changes))
}

function onCollection(work: (node: SimNode, collection: string, chance: Chance) => Promise<void>): Step {
  return (node, world, chance) => {
    const writable = collections.filter((name) => node.writes(name))
    if (node.process === undefined || writable.length === 0) return false
    expectAcknowledged(world, work(node, chance.pick(writable), chance))
    return true
  }
}

function writing(changesOf: (chance: Chance) => Change[]): Step {
  return onCollection((node, collection, chance) => node.write(collection, changesOf(chance)))
}

function run(chance: Chance, count: number): Change[] {
  const first = chance.odds(0.5) ? 1 : chance.scale(1, 100)
  return Array.from({ length: count }, (_, i) => ({ key: `key/${first + i}`, value: anyValue(chance) }))
}

/** A few documents as this node holds them, each with some bytes replaced, put in or taken out. */
export function edited({ running: { store } }: SimNode, collection: string, chance: Chance, bytes: number): Change[] {
  return Array.from({ length: chance.between(1, 3) }, (_, i) => {
    const key = `document/${bytes}/${i}`
    const old = store.records.ofKey(store.collection(collection), key).at(0)?.version.value ?? chance.bytes(bytes)
    const at = chance.between(0, old.length)
    const parts = [old.subarray(0, at), chance.bytes(chance.between(1, 40)), old.subarray(at + chance.between(0, 20))]
    return { key, value: Buffer.concat(parts) }
  })
}

const write = writing((chance) => [{ key: anyKey(chance), value: anyValue(chance) }])

/** What users do. */
export const work: Record<string, Step> = {
  write,
  batch: writing((chance) => run(chance, chance.scale(2, 30))),
  burst: writing((chance) => run(chance, chance.between(200, 400))),
  'large value': writing((chance) => [
    { key: anyKey(chance), value: chance.bytes(chance.between(limits.pieceBytes - 1, 3 * limits.pieceBytes)) },
  ]),

  edits: onCollection((node, collection, chance) => node.write(collection, edited(node, collection, chance, 600))),
  'large edit': onCollection((node, collection, chance) =>
    node.write(collection, edited(node, collection, chance, limits.pieceBytes + 1).slice(0, 1)),
  ),

  baseline: onCollection((node, collection, chance) => {
    const value = Buffer.from(chance.pick(['first file', 'second file']))
    const entries = Array.from({ length: 12 }, (_, i) => ({ key: `key/${3 * i}`, value }))
    return node.loadBaseline(collection, entries)
  }),

  'many collections'(node, world, chance) {
    const share = chance.pick([0.1, 0.5, 1])
    const names = manyCollections.filter((name) => node.writes(name) && chance.odds(share))
    if (node.process === undefined || names.length === 0) return false
    for (const name of names) expectAcknowledged(world, node.write(name, run(chance, chance.scale(1, 4))))
    return true
  },

  /** Writes that go on while other things happen. */
  trickle(node, world, chance) {
    const gapMs = chance.scale(1, 300)
    for (let i = chance.between(3, 12); i > 0; i--) world.timeline.after(i * gapMs, () => write(node, world, chance))
  },

  sync: (node, world, chance) => node.process !== undefined && startSync(node, world, chance),

  'wait for delivery'(node, world, chance) {
    if (node.process === undefined || !node.isMember || node.role === 'reader') return false
    const deadline = new AbortController()
    node.process.runtime.after(chance.scale(100, 60_000), () => deadline.abort(cancelled))
    checkedDelivery(world, node, deadline.signal).catch((error: unknown) => judge(world, node, error))
    return true
  },

  realign(node, world) {
    if (node.process === undefined || !node.isMember || node.rights.write.contains(node.rights.read)) return false
    const realign = async () => {
      const { synced } = await checkedSync(world, node, {})
      for (const [collection, rows] of world.isHealing ? [] : rowsNoWriterHas(synced))
        await node.discard(collection, rows)
    }
    realign().catch((error: unknown) => judge(world, node, error))
    return true
  },
}

function judge(world: World, node: SimNode, error: unknown): void {
  world.monitor.note(node.name, `a call failed: ${String(error)}`)
  if (error !== cancelled) world.monitor.judge(node.name, error)
}

function startSync(node: SimNode, world: World, chance: Chance): true {
  const peer = chance.pick(world.nodes.filter((one) => one !== node))
  const cancel = new AbortController()
  if (chance.odds(0.1)) node.running.runtime.after(chance.scale(1, 5_000), () => cancel.abort(cancelled))
  const request = {
    address: chance.pick([undefined, peer.host.address, withPeerId(peer.host.address, peer.peerId)]),
    collection: chance.odds(0.2) ? chance.pick(collections) : undefined,
    dryRun: chance.odds(0.1),
    signal: cancel.signal,
  }
  checkedSync(world, node, request).catch((error: unknown) => judge(world, node, error))
  return true
}

const cancelled = new Error('The caller cancelled the sync.')
