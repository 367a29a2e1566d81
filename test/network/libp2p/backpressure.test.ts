import { afterEach, expect, test, vi } from 'vitest'
import { limits } from '../../../src/model/limits.js'
import type { PeerChannel } from '../../../src/network/transport/transport.js'
import { Plan, Turn } from '../../../src/sync/wire/messages.generated.js'
import { seededRuntime } from '../../support/memory-runtime.js'
import { range } from '../../support/pair.js'
import { closeNodes, linksOf, memberOf, Rogue, startNode } from '../../support/rogue.js'

afterEach(closeNodes)

const MiB = 1024 * 1024

/** Resolves with the count once it has stood still over many turns of the event loop. */
async function settled(count: () => number): Promise<number> {
  let last = { count: 0, polls: 0 }
  const isStill = () => {
    last = { count: count(), polls: count() === last.count ? last.polls + 1 : 0 }
    return last.count > 0 && last.polls > 10
  }
  await vi.waitUntil(isStill, { interval: 20, timeout: 60_000 })
  return last.count
}

test.each(['dialler', 'listener'])('a %s that stops reading holds its sender back, and loses nothing', async (slow) => {
  const [from, to] = await Promise.all([startNode(), startNode()])
  const accepted = new Promise<PeerChannel>((resolve) =>
    to.networking!.transport.accept((_, channel) => resolve(channel)),
  )
  const { channel } = await Rogue.dial(from, to)
  const [receiver, sender] = slow === 'dialler' ? [channel, await accepted] : [await accepted, channel]
  receiver.trust()
  const [frameBytes, frameCount] = [MiB / 8, 200]
  let sent = 0
  const sending = (async () => {
    for (; sent < frameCount; sent++) await sender.send(Buffer.alloc(frameBytes, sent))
  })()
  const frames = receiver.frames[Symbol.asyncIterator]()
  for (let read = 0; read < frameCount; read++) {
    if (read % 70 === 0) {
      expect(((await settled(() => sent)) - read) * frameBytes).toBeLessThan(6 * MiB)
      expect(sender.backlogBytes).toBeLessThan(limits.maxFrameBytes)
    }
    expect(Buffer.alloc(frameBytes, read).equals((await frames.next()).value)).toBe(true)
  }
  await sending
})

test('an exchange reads no further into the store than its peer takes', async () => {
  const node = await startNode()
  const chance = seededRuntime(1)
  await node.data.write(
    'default',
    range(0, 200).map((i) => ({ key: `k${i}`, value: chance.randomBytes(60_000) })),
  )
  const member = await memberOf(node)
  const rogue = await Rogue.link(member, node)
  await rogue.open(1, 0)
  rogue.post('plan', { method: Plan.Method.STREAM }, 1)
  rogue.post('turn', { left: Turn.Left.NOTHING, proof: Buffer.alloc(16) }, 1)
  await rogue.next('records')
  const { wire } = linksOf(node).to(member.membership.peerId)!
  expect(await settled(() => wire.exchangeBytesSent)).toBeLessThan(6 * MiB)
  await rogue.next('turn')
  expect(wire.exchangeBytesSent).toBeGreaterThan(200 * 60_000)
})
