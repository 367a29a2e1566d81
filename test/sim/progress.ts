// Convergence in the end says little of a link on the way there. These hold each link to making progress.
import { Goodbye } from '../../src/network/link/goodbye.js'
import type { Link } from '../../src/network/link/link.js'
import type { Chance } from './chance.js'
import type { Write } from './model.js'
import type { SimNode } from './node.js'
import { minutes, seconds } from './timeline.js'
import { collections } from './collections.js'
import type { World } from './world.js'

/** A dead line is given up after two and a half minutes, and a failed round is tried again within one. */
const maxStandstillMs = 4 * minutes
const lookEveryMs = 20 * seconds
/** More than heartbeats take between two looks. */
const minProgressBytes = 4096

const peerOf = (world: World, link: Link) => world.nodes.find((node) => node.peerId === link.peerId) as SimNode

/** From now on, fails the run if a node stands still while a writer that it is linked to has something for it. */
export function watchForStandstill(world: World): void {
  const waiting = new WeakMap<Link, { sinceMs: number; bytes: number }>()
  const look = (): void => {
    const { nowMs } = world.timeline
    for (const node of world.nodes) {
      for (const link of node.process?.mesh.links.all() ?? []) {
        const peer = peerOf(world, link)
        const isOwed = (write: Write) =>
          node.holds(write.collection) && peer.writes(write.collection) && !node.known.covers(write)
        const owed = !link.sync.agreement.inSync ? peer.known.survivors().find(isOwed) : undefined
        const last = waiting.get(link)
        // The link may be busy the other way, or be waiting for a download from someone else.
        const bytes = node.host.receivedBytes + link.wire.exchangeBytesConfirmed
        if (owed === undefined) waiting.delete(link)
        else if (last === undefined || bytes > last.bytes + minProgressBytes)
          waiting.set(link, { sinceMs: nowMs, bytes })
        else if (nowMs - last.sinceMs <= maxStandstillMs) last.bytes = bytes
        else
          world.monitor.fail(
            new Error(`${node.name} stands still, though it is linked to ${peer.name}, which has ${owed.label}.`),
          )
      }
    }
    world.timeline.after(lookEveryMs, look)
  }
  look()
}

/** Bytes a second for each link. Without credit, buffers of 256 KiB lie ahead of every step of an exchange. */
const rates = { withCredit: { hot: 16_000, line: 2_000 }, without: { hot: 50_000, line: 32_000 } }
/** Long enough for pushes to fill every queue on their way, if nothing held them back. */
const buildUpMs = 90 * seconds
const probesWithinMs = 3 * minutes

/**
 * One key is rewritten faster than its writer's line can carry, and never pauses. Meanwhile a single write, which is
 * pushed, and a batch, which needs an exchange, must reach the writer's neighbours, and so must the hot key itself.
 */
export async function checkProgressUnderLoad(world: World, chance: Chance): Promise<void> {
  const node = chance.pick(world.nodes.filter((one) => one.role === 'writer'))
  const collection = chance.pick(collections.filter((name) => node.writes(name)))
  const write = (keys: string[], bytes: number) =>
    node.write(
      collection,
      keys.map((key) => ({ key, value: chance.bytes(bytes) })),
    )
  const { hot: hotBytesPerSecond, line } = world.nodes.some(({ host }) => host.lacksCapabilities)
    ? rates.without
    : rates.withCredit
  const lineBytesPerSecond = line * (world.nodes.length - 1)
  const lines = world.nodes.map(({ host }) => host.line)
  // The bound is for this one bottleneck, so no other line may be slower.
  for (const { host } of world.nodes) {
    const bytesPerSecond =
      host === node.host ? lineBytesPerSecond : Math.max(host.line.bytesPerSecond, 8 * lineBytesPerSecond)
    host.line = { ...host.line, bytesPerSecond }
  }
  let stop = () => {}
  const rewrite = (): void => {
    write(['hot'], hotBytesPerSecond).catch((error: unknown) => world.monitor.fail(error))
    stop = world.timeline.after(seconds, rewrite)
  }
  rewrite()
  await world.run(buildUpMs)

  const before = node.known.writes.length
  await world.finish(write(['single'], 10), seconds)
  await world.finish(
    write(
      Array.from({ length: 300 }, (_, i) => `tiny/${i}`),
      1,
    ),
    seconds,
  )
  await world.finish(write(['hot'], hotBytesPerSecond), seconds)
  const probes = node.known.writes.slice(before)
  const waiting = new Set(node.running.mesh.links.all().filter((link) => peerOf(world, link).holds(collection)))
  // A link that gives way to another neighbour owes nothing more.
  for (const link of waiting)
    void link.closed.then((why) => why instanceof Goodbye && why.isRoutine && waiting.delete(link))
  const missing = () =>
    [...waiting].flatMap((link) => {
      const peer = peerOf(world, link)
      const probe = probes.find((one) => !peer.known.covers(one))
      return probe === undefined ? [] : `${peer.name} lacks ${probe.label}`
    })
  for (let waitedMs = 0; missing().length > 0; waitedMs += seconds) {
    if (waitedMs > probesWithinMs) throw new Error(`A hot key starves the link: ${missing()[0]}.`)
    await world.run(seconds)
  }
  stop()
  world.nodes.forEach(({ host }, i) => (host.line = lines[i]))
  world.monitor.count('checks of progress under load')
}
