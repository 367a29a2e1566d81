import { createCipheriv } from 'node:crypto'
import { expect, test } from 'vitest'
import { CliNode } from '../support/processes.js'

const seeded = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16))
const records = (indexes: number[]) =>
  Object.fromEntries(
    indexes.map((i) => [`device/${String(i).padStart(9, '0')}`, seeded.update(Buffer.alloc(75)).toString('base64')]),
  )
const scattered = (offset: number) => Array.from({ length: 1000 }, (_, i) => i * 100 + ((i * 37 + offset) % 100))

test('a whole sync of 100,000 records stays within its budgets of TCP payload, handshake included', async () => {
  const [a, b] = [await new CliNode().start(), new CliNode()]
  const proxy = await a.proxy()
  await Promise.all([
    a.import(records(Array.from({ length: 100_000 }, (_, i) => i))),
    a.invite().then((ticket) => b.run(['join', ticket])),
  ])
  const sync = async () => {
    proxy.bytes = 0
    return { ...(await b.json(['sync', proxy.address])), tcpBytes: proxy.bytes }
  }

  const firstCopy = await sync()
  expect(firstCopy).toMatchObject({ recordsReceived: 100_000, methods: ['stream'] })
  expect(firstCopy.tcpBytes).toBeLessThanOrEqual(9_500_000)

  const equal = await sync()
  expect(equal.roundTrips).toBe(1)
  expect(equal.tcpBytes).toBeLessThanOrEqual(4096)

  // Each cluster has a secret of its own, so the ids differ from run to run. The median of three rides out a top-up.
  for (const changed of [a, b]) {
    const costs: number[] = []
    for (let run = 0; run < 3; run++) {
      await changed.import(records(scattered(run)))
      const { recordsSent, recordsReceived, tcpBytes } = await sync()
      expect(recordsSent + recordsReceived).toBeGreaterThanOrEqual(1000)
      expect(recordsSent + recordsReceived).toBeLessThanOrEqual(1020)
      costs.push(tcpBytes)
    }
    expect(costs.sort((x, y) => x - y)[1]).toBeLessThanOrEqual(135_000)
  }
  expect((await b.run(['export'])) === (await a.run(['export']))).toBe(true)
})
