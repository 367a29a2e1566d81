import { expect, it } from 'vitest'
import { CliNode, converged, until } from '../support/processes.js'

const put = async (node, key) =>
  expect((await node.http(`/v1/collections/default/keys/${key}`, { method: 'PUT', body: key.repeat(20) })).ok).toBe(
    true,
  )
const statusesOf = (nodes) => Promise.all(nodes.map((node) => node.status()))

/**
 * Copies may still be on their way when digests already agree, and an exchange is counted only when it ends. A sync
 * queues behind both on each of its links, so that after it the count is whole.
 */
async function receivedBy(nodes) {
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' }
  for (const node of nodes) await until(async () => expect((await node.http('/v1/sync', post)).ok).toBe(true))
  return (await statusesOf(nodes)).reduce((sum, { traffic }) => sum + traffic.recordsReceived, 0)
}

it('converges 20 nodes from one ticket, spreads a value about once to each, and needs no founder', async () => {
  const founder = await new CliNode().start()
  const ticket = await founder.invite('--uses', '19')
  const joiners = await Promise.all(Array.from({ length: 19 }, () => new CliNode().start('--join', ticket)))
  const nodes = [founder, ...joiners]
  await Promise.all(nodes.map((node, i) => put(node, `from-${i}`)))
  await converged(...nodes)
  expect((await founder.status()).collections.default.keys).toBe(20)

  // With several neighbours each, a flood would bring every value to every node several times.
  await until(async () => {
    for (const { peers } of await statusesOf(nodes)) {
      expect(peers).toHaveLength(19)
      expect(peers.filter(({ connected }) => connected).length).toBeGreaterThanOrEqual(8)
    }
  })
  const values = 10
  const before = await receivedBy(nodes)
  for (let i = 0; i < values; i++) {
    await put(nodes[2 * i], `spread-${i}`)
    await converged(...nodes)
  }
  const timesReceived = ((await receivedBy(nodes)) - before) / values / 19
  console.log(`A value was received ${timesReceived.toFixed(2)} times a node.`)
  expect(timesReceived).toBeGreaterThanOrEqual(1)
  expect(timesReceived).toBeLessThanOrEqual(1.2)

  await founder.stop()
  const returning = joiners[0]
  await returning.stop()
  await Promise.all(joiners.slice(1).map((node, i) => put(node, `later-${i}`)))
  await returning.start()
  await put(returning, 'returned')
  await converged(...joiners)
  expect((await returning.status()).collections.default.keys).toBe(20 + values + 18 + 1)
}, 600_000)
