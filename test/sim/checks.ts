import { commonDigest } from '../../src/network/link/rosters.js'
import { manyCollections } from './collections.js'
import { sum } from './load.js'
import { Knowledge, type Write } from './model.js'
import type { SimNode } from './node.js'
import { minutes, seconds } from './timeline.js'
import type { World } from './world.js'

const pollMs = 10

/**
 * What the cluster owes its members: every write that is on some writer's disk, or was until a later write took its
 * place. An acknowledged write is on its author's disk, so it drops out only if restores took it off every writer's.
 */
function owed(members: readonly SimNode[]): Write[] {
  const offered = members.flatMap((node) => node.known.survivors().filter((write) => node.writes(write.collection)))
  return new Knowledge(new Set(offered)).survivors()
}

function firstDebt(members: readonly SimNode[]): string | undefined {
  const writes = owed(members)
  for (const node of members) {
    const missing = writes.find((write) => node.holds(write.collection) && !node.known.covers(write))
    if (missing !== undefined) return `${node.name} lacks ${missing.label}`
  }
  return undefined
}

/** Runs until every one of `members` has all that it is owed, then checks their rows. Returns the time that it took. */
export async function converge(world: World, withinMs: number, members = world.nodes): Promise<number> {
  const { timeline } = world
  const startedMs = timeline.nowMs
  for (let debt = firstDebt(members); debt !== undefined; debt = firstDebt(members)) {
    const { revision } = world
    if (!(await world.run(startedMs + withinMs - timeline.nowMs, () => world.revision !== revision))) {
      throw new Error(`No convergence in ${withinMs / 1000} seconds: ${debt}.`)
    }
    await world.run(pollMs)
  }
  checkRows(members)
  return timeline.nowMs - startedMs
}

/** Each disk holds exactly what it is owed. A reader may also keep what restores took from all the writers. */
export function checkRows(members: readonly SimNode[]): void {
  const writes = owed(members)
  for (const node of members) {
    const kept = node.known.survivors().filter((write) => !node.writes(write.collection))
    const expected = new Set(
      new Knowledge([...writes, ...kept].filter((one) => node.holds(one.collection))).survivors(),
    )
    for (const write of node.stored()) {
      if (!expected.delete(write)) throw new Error(`${node.name} holds ${write.label}, and should not.`)
    }
    for (const write of expected) throw new Error(`${node.name} has lost ${write.label}.`)
  }
}

/** A stale entry in an id index does harm only once a peer has that id, so it is looked for directly. */
export function checkIndexes(members: readonly SimNode[]): void {
  for (const { name: node, running } of members) {
    for (const { name, versions } of running.store.collections()) {
      const size = running.sketched.sketches.peek(name)?.index.size
      if (size !== undefined && size !== versions)
        throw new Error(`${node} has ${size} ids in its index of ${name}, for ${versions} versions.`)
    }
  }
}

/** Whether each has the first's grants and cards as far as they concern it, and each one's card says where it is now. */
export function rostersAgree(members: readonly SimNode[]): boolean {
  const { membership } = members[0].running
  const { roster } = membership
  return members.every(
    ({ running, peerId, host }) =>
      roster.cardOf(peerId)?.addresses[0] === host.addresses[0] &&
      commonDigest(running.membership, membership.peerId) === commonDigest(membership, peerId),
  )
}

const idleBytesPerLinkMinute = 600
/** A handshake and the comparison after it. */
const bytesPerNewLink = 2_000

/** A cluster with nothing to do writes nothing, sends only heartbeats, and has exchanges only to greet a new neighbour. */
export async function checkQuiet(world: World): Promise<void> {
  const { nodes, monitor } = world
  const tally = () => ({
    bytes: sum(nodes, (node) => node.host.sentBytes),
    links: sum(nodes, (node) => node.running.mesh.links.all().length) / 2,
    handshakes: monitor.counts['handshake ends'] ?? 0,
    greetingBytes: monitor.counts['bytes of greetings'] ?? 0,
    rows: nodes.map((node) => node.disk.rowsChanged),
    exchanges: monitor.counts.exchanges ?? 0,
    linkEnds: monitor.counts['link ends'] ?? 0,
  })
  // Long enough for dead links to be noticed, for what was on its way to arrive, and for its receipts to be saved.
  await world.run(180 * seconds)
  const isBusy = (node: SimNode): boolean => node.running.mesh.links.all().some((link) => link.sync.exchanges.current)
  await world.until('the exchanges end', 30 * minutes, () => !nodes.some(isBusy))
  const before = tally()
  await world.run(2 * minutes)
  const after = tally()
  const writer = nodes.find((_, i) => after.rows[i] !== before.rows[i])
  if (writer !== undefined) throw new Error(`${writer.name} wrote to its disk while the cluster was idle.`)
  const [exchanges, linkEnds] = [after.exchanges - before.exchanges, after.linkEnds - before.linkEnds]
  // A reader that is ahead takes each end an exchange for each collection to find that all is well.
  const writes = new Knowledge(owed(nodes))
  const isAhead = (node: SimNode): boolean => node.known.survivors().some((write) => !writes.covers(write))
  const aheadInMany = manyCollections.filter((name) =>
    nodes.some((node) => node.known.survivors().some((write) => write.collection === name && !writes.covers(write))),
  ).length
  const allowed = nodes.some(isAhead) ? (8 + 2 * aheadInMany) * (linkEnds + 2) : linkEnds + 1
  if (exchanges > allowed)
    throw new Error(`An idle cluster ran ${exchanges} exchanges, with ${linkEnds / 2} new links.`)
  const newLinks = Math.max(linkEnds, after.handshakes - before.handshakes) / 2
  const bytes = after.bytes - before.bytes - (after.greetingBytes - before.greetingBytes)
  const allowedBytes =
    2 * idleBytesPerLinkMinute * Math.max(before.links, after.links) + bytesPerNewLink * (newLinks + 1)
  if (bytes > allowedBytes) {
    throw new Error(
      `An idle cluster sent ${bytes} bytes in two minutes, over ${after.links} links and ${newLinks} new ones.`,
    )
  }
  checkClocks(world)
  const accused = nodes.find((node) => node.running.mesh.hasTwin)
  if (accused !== undefined) throw new Error(`${accused.name} believes that it has a twin.`)
  for (const node of nodes)
    for (const { error } of node.running.mesh.neighbours.failures()) monitor.judge(node.name, error)
}

function checkClocks({ nodes }: World): void {
  for (const node of nodes) {
    for (const { peerId, sync } of node.running.mesh.links.all()) {
      const peer = nodes.find((one) => one.peerId === peerId) as SimNode
      const skewMs = peer.running.runtime.wallMs() - node.running.runtime.wallMs()
      // A clock that has run into 1970 stands still, which is told only at each heartbeat.
      if (Math.abs((sync.clock.skewMs ?? Infinity) - skewMs) > 2 * minutes) {
        throw new Error(`${node.name} takes ${peer.name}'s clock to be off by ${sync.clock.skewMs} ms, not ${skewMs}.`)
      }
    }
  }
}
