// Holds every report of "in sync" and "delivered" against the model, at the moment that it is made.
import type { Link } from '../../src/network/link/link.js'
import type { SyncRequest } from '../../src/network/on-demand/sync-links.js'
import type { SyncOutcome } from '../../src/network/on-demand/sync-now.js'
import { collections, manyCollections } from './collections.js'
import { Knowledge, type Write } from './model.js'
import type { SimNode } from './node.js'
import type { World } from './world.js'

/** The members at which a write counts as delivered, among those that `node` has heard of. */
function takers(world: World, node: SimNode, collection: string): SimNode[] {
  const { roster } = node.running.membership
  const carriers = world.nodes.filter((one) => one !== node && one.holds(collection) && roster.isMember(one.peerId))
  const writers = carriers.filter((one) => one.writes(collection))
  return writers.length > 0 ? writers : carriers
}

const bothHold = (a: SimNode, b: SimNode, collection: string) => a.holds(collection) && b.holds(collection)
const canMove = (a: SimNode, b: SimNode, collection: string) =>
  bothHold(a, b, collection) && (a.writes(collection) || b.writes(collection))
const canMoveAny = (a: SimNode, b: SimNode) =>
  [...collections, ...manyCollections, ...[a, b].flatMap(({ rights }) => [...rights.read.names])].some((name) =>
    canMove(a, b, name),
  )

function isDelivered(world: World, node: SimNode, write: Write): boolean {
  // A reader may have counted before this node heard of another writer.
  return node.delivered.has(write) || takers(world, node, write.collection).some((one) => one.everKnown.covers(write))
}

function checkDelivered(world: World, node: SimNode): void {
  const { deliveries } = node.running.store
  for (const [collection, writes] of node.ownWrites) {
    const claimed = deliveries.written(collection) - deliveries.undelivered(collection)
    for (const write of writes.slice(0, claimed).filter((one) => !node.delivered.has(one))) {
      if (!isDelivered(world, node, write)) throw new Error(`${node.name} counts ${write.label} as delivered, falsely.`)
      node.delivered.add(write)
      world.monitor.count('writes delivered')
    }
  }
}

/** Checks a node's claims for as long as its process runs. */
export function watchClaims(world: World, node: SimNode): void {
  const { store, mesh } = node.running
  const guard = (check: () => void) => node.process?.store === store && world.monitor.guard(check)
  store.deliveries.advanced.listen(() => guard(() => checkDelivered(world, node)))
  mesh.links.opened.listen((link) => {
    const check = inSyncCheck(world, node, link)
    link.sync.answered.listen(() => guard(check))
  })
}

/** "In sync" means that the peer has had all that this node holds, and this node all that the peer held at the start. */
function inSyncCheck(world: World, node: SimNode, link: Link): () => void {
  const [peer, twin] = world.nodes.filter((one) => one.peerId === link.peerId)
  const peerHeld = { known: peer.known, writes: peer.known.survivors() }
  let checked = { known: node.known, count: 0 }
  // The first digest may have been taken while this end was still shaking hands.
  let answers = 0
  return () => {
    if (twin !== undefined || ++answers === 1 || !link.sync.agreement.inSync) return
    // Two nodes that can exchange nothing compare what they both read.
    const compares = canMoveAny(node, peer) ? canMove : bothHold
    const isShared = ({ collection }: Write) => compares(node, peer, collection)
    const fresh = node.known.writes.slice(checked.known === node.known ? checked.count : 0)
    const lacking = (who: SimNode, write: Write | undefined) => {
      if (write)
        throw new Error(`${node.name} says that it is in sync with ${peer.name}, but ${who.name} lacks ${write.label}.`)
    }
    lacking(
      peer,
      fresh.filter(isShared).find((write) => !peer.everKnown.covers(write)),
    )
    const owed = peerHeld.known === peer.known ? peerHeld.writes.splice(0) : []
    lacking(
      node,
      owed.filter(isShared).find((write) => !node.everKnown.covers(write)),
    )
    checked = { known: node.known, count: node.known.writes.length }
    world.monitor.count('claims of in sync')
  }
}

/** An explicit sync, with all that its success claims. */
export async function checkedSync(world: World, node: SimNode, request: SyncRequest): Promise<SyncOutcome> {
  const atStart = new Map(world.nodes.map((one) => [one, { known: one.known, count: one.known.writes.length }]))
  const own = [...node.ownWrites.values()].flat()
  const { roster } = node.running.membership
  const dialable = world.nodes.filter((one) => node.settings.discovery && roster.cardOf(one.peerId)?.addresses.length)
  const outcome = await node.running.mesh.sync(request)
  if (request.dryRun) return outcome
  const fail = (what: string): never => {
    throw new Error(`A sync by ${node.name} reported success, but ${what}.`)
  }
  const isAsked = (collection: string) => collection === (request.collection ?? collection)

  /** Each side holds, or has superseded, all that the other had at the start, unless a reader is said to be ahead. */
  const checkPair = (from: SimNode, to: SimNode, ahead: ReadonlyMap<string, unknown>): void => {
    const { known, count } = atStart.get(from) ?? { count: 0 }
    // A restore meanwhile has made it another disk than the one that was synced.
    if (known !== from.known || atStart.get(to)?.known !== to.known) return
    const held = new Knowledge(to.stored())
    for (const write of new Knowledge(known.writes.slice(0, count)).survivors()) {
      const { collection } = write
      if (!canMove(from, to, collection) || !isAsked(collection)) continue
      // A reader answers for what it still holds. The rest was superseded by something that came during the sync.
      const isExcused =
        !from.writes(collection) && (ahead.has(collection) || !known.survivorsIn(write.slot).includes(write))
      if (!isExcused && !held.covers(write)) fail(`${to.name} lacks ${write.label} of ${from.name}`)
    }
  }
  const checkDelivery = (write: Write): void => {
    if (isDelivered(world, node, write) && !outcome.undelivered.includes(write.collection)) return
    if (!outcome.undelivered.includes(write.collection)) fail(`did not say that ${write.label} is undelivered`)
    if (request.address !== undefined || !isAsked(write.collection) || isDelivered(world, node, write)) return
    const taker = takers(world, node, write.collection).find((one) => dialable.includes(one))
    if (taker !== undefined) fail(`${write.label} is on one disk, and ${taker.name} would take it`)
  }

  world.monitor.count('confirmed syncs')
  world.monitor.guard(() => {
    if (outcome.synced.length === 0) fail('reached nobody')
    for (const { link, ahead } of outcome.synced) {
      for (const peer of world.nodes.filter((one) => one.peerId === link.peerId)) {
        if (!canMoveAny(node, peer)) fail(`could move nothing with ${peer.name}`)
        checkPair(node, peer, ahead)
        checkPair(peer, node, ahead)
      }
    }
    own.forEach(checkDelivery)
  })
  return outcome
}

/** Waits as `put --wait` does. */
export async function checkedDelivery(world: World, node: SimNode, signal: AbortSignal): Promise<void> {
  const { mesh, store } = node.running
  const own = [...node.ownWrites.values()].flat()
  await mesh.deliver(store.deliveries.pending(), signal)
  const missing = own.find((write) => !isDelivered(world, node, write))
  if (missing !== undefined)
    world.monitor.fail(new Error(`${node.name} stopped waiting before ${missing.label} had left.`))
  world.monitor.count('waits that ended in delivery')
}

/** The counts must not stick either. In a cluster at rest, each node is linked to some member that takes its writes. */
export function checkNothingSticks(world: World): void {
  for (const node of world.nodes) {
    for (const collection of node.running.store.deliveries.pending().keys()) {
      const linked = node.running.mesh.links.all().filter((link) => link.sync.agreement.agrees)
      const taker = takers(world, node, collection).find((one) => linked.some(({ peerId }) => peerId === one.peerId))
      if (taker !== undefined)
        throw new Error(`${node.name} still counts writes to ${collection} that ${taker.name} has.`)
    }
  }
}
