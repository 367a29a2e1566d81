import { setTimeout as delay } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { until } from '../support/processes.js'
import { chanceFor, digestOf, figure, fill, inFolder, MiB, peakResidentMiB, recordsOf } from './harness.js'
import { crossed, expectFinished, hubAndEdge, impatient, survivesStall, suspendEdge, untilLinked } from './lines.js'

const options = { timeout: 400_000 }
const unlimited = { delayMs: 0, bytesPerSecond: 0 }

function expectPeaks(name, limitMiB, nodes, more = {}) {
  const peaksMiB = nodes.map((node) => peakResidentMiB(node.daemon.child.pid))
  figure(name, { peaksMiB, ...more })
  expect(Math.max(...peaksMiB)).toBeLessThan(limitMiB)
}

test('a receiver that is suspended and resumed', options, () => survivesStall(suspendEdge))

test('a sender that is suspended and resumed', options, async () => {
  // More than the system's socket buffers take, which go on delivering after the sender has stopped.
  const { hub, edge, proxy, link } = await hubAndEdge((node) => fill(node, recordsOf('hub', 3000, 10_000)), impatient)
  proxy.line = { delayMs: 0, bytesPerSecond: 300_000 }
  await link()
  await crossed(proxy, 600_000)
  hub.daemon.child.kill('SIGSTOP')
  proxy.line = unlimited
  await untilLinked(edge, false)
  expect((await edge.status()).collections.default.keys).toBeLessThan(3000)
  hub.daemon.child.kill('SIGCONT')
  await expectFinished(3000, hub, edge)
})

test('a peer that vanishes mid-transfer a hundred times', options, async () => {
  const { hub, edge, proxy } = await hubAndEdge((node) => fill(node, recordsOf('hub', 15_000, 1000)))
  const chance = chanceFor('vanishing')
  proxy.line = { delayMs: 0, bytesPerSecond: 4 * MiB }
  await inFolder(edge.dir, async (node) => {
    await fill(node, recordsOf('edge', 15_000, 1000))
    for (let cut = 0; cut < 100; cut++) {
      const [giveUp, cutAt] = [new AbortController(), proxy.bytes + 20_000 + chance.below(400_000)]
      let outcome
      const syncing = node.sync({ address: proxy.address, signal: giveUp.signal }).then(
        () => (outcome = 'finished'),
        (error) => (outcome = error),
      )
      const isUnderWay = () => outcome === undefined && proxy.bytes < cutAt
      while (isUnderWay()) await delay(2)
      expect(outcome, `before cut ${cut}`).toBeUndefined()
      proxy.cut()
      giveUp.abort()
      await syncing
      proxy.mend()
    }
    proxy.line = unlimited
    await node.sync({ address: proxy.address })
    expect(await digestOf(node)).toBe(await digestOf(hub))
  })
  await expectFinished(30_000, hub)
  expectPeaks('100 cuts, 30 MB of values', 256, [hub], { bytes: proxy.bytes })
})

test('a receiver that reads very slowly does not fill the sender', options, async () => {
  const { hub, edge, proxy, link } = await hubAndEdge((node) => fill(node, recordsOf('hub', 10_000, 15_000)))
  proxy.line = { delayMs: 0, bytesPerSecond: 16 * 1024 }
  await link()
  await crossed(proxy, 300_000)
  // Less than an idle daemon and the 150 MB that it has to send.
  expectPeaks('slow reader, while slow', 200, [hub])
  proxy.line = unlimited
  await expectFinished(10_000, hub, edge)
  expectPeaks('slow reader, 150 MB of values', 256, [hub, edge])
})

test('16 MiB values among small ones, which go first', options, async () => {
  const { hub, edge, proxy, link } = await hubAndEdge(async (node) => {
    await fill(node, recordsOf('hub', 5000))
    for (let i = 0; i < 12; i++) {
      await node.collection('default').put(`hub/000${i % 5}${i}`, chanceFor(i).randomBytes(16 * MiB))
    }
  })
  proxy.line = { delayMs: 0, bytesPerSecond: 2 * MiB }
  await link()
  await until(async () => expect((await edge.status()).collections.default.keys).toBeGreaterThanOrEqual(5000))
  expect(proxy.bytes).toBeLessThan(16 * MiB)
  await crossed(proxy, 8 * MiB)
  proxy.cut()
  proxy.mend()
  proxy.line = unlimited
  await expectFinished(5012, hub, edge)
  expect(proxy.bytes, 'the cut value is resumed').toBeLessThan((12 * 16 + 6) * MiB)
  expectPeaks('12 values of 16 MiB', 384, [hub, edge], { bytes: proxy.bytes })
})

test('a slow line with long stalls keeps its link', options, async () => {
  const patient = { PEELSYNC_HEARTBEAT: '1s', PEELSYNC_STALL_TIMEOUT: '10s' }
  const { hub, edge, proxy, link } = await hubAndEdge((node) => fill(node, recordsOf('hub', 600, 1000)), patient)
  // One batch takes longer than the stall timeout.
  proxy.line = { delayMs: 300, bytesPerSecond: 20_000 }
  await link()
  for (const bytes of [100_000, 350_000]) {
    await crossed(proxy, bytes)
    proxy.silence()
    await delay(6000)
    proxy.mend()
  }
  await expectFinished(600, hub, edge)
  expect(edge.daemon.output().stderr.match(/"msg":"linked"/g)).toHaveLength(1)
  expect(proxy.bytes).toBeLessThan(700_000)
  expectPeaks('slow line, 600 kB of values', 200, [hub, edge], { bytes: proxy.bytes })
})
