import { expect, test } from 'vitest'
import { CliNode } from '../../support/processes.js'
import { admitCrowd } from '../page/crowd.js'

async function scrape(node): Promise<Record<string, number>> {
  const text = await (await node.http('/metrics')).text()
  return Object.fromEntries(Array.from(text.matchAll(/^(\w.*) (\S+)$/gm), ([, series, value]) => [series, +value]))
}

async function put(node, collections: string[], key = 'k') {
  for (const name of collections) {
    const { status } = await node.http(`/v1/collections/${name}/keys/${key}`, { method: 'PUT', body: 'v' })
    expect(status).toBe(200)
  }
}

const numbered = (from: number, count: number) => Array.from({ length: count }, (_, i) => `c${from + i}`)

test('a small node has every metric of the first release, for every collection', async () => {
  const node = await new CliNode().start()
  await put(node, ['a'])
  const ofA = { keys: 1, versions: 1, conflicts: 0, bytes: 2, damaged: 0, tombstones: 0, undelivered: 1 }
  const counts = Object.entries(ofA).flatMap(([field, count]) => [
    [`peelsync_collection_${field}{collection="a"}`, count],
    [`peelsync_collection_${field}{collection="default"}`, 0],
    [`peelsync_store_${field}`, count],
  ])
  const traffic = ['protocol_bytes', 'records'].flatMap((name) =>
    ['sent', 'received'].map((way) => [`peelsync_${name}_total{direction="${way}"}`, 0]),
  )
  expect(await scrape(node)).toEqual({
    ...Object.fromEntries([...counts, ...traffic]),
    peelsync_collections: 1,
    peelsync_collections_omitted: 0,
    peelsync_members: 0,
    peelsync_members_missing: 0,
    peelsync_peers_connected: 0,
    peelsync_peers_in_sync: 0,
    peelsync_paused: 0,
    peelsync_problems: 0,
    process_cpu_seconds_total: expect.any(Number),
    process_resident_memory_bytes: expect.any(Number),
    process_start_time_seconds: expect.any(Number),
  })
})

test('a large node keeps the same 1,814 series as it grows, and its totals count everything', async () => {
  const node = new CliNode()
  await admitCrowd(node.dir, 100)
  await node.start()
  await put(node, numbered(100, 260))
  const before = await scrape(node)
  expect(Object.keys(before)).toHaveLength(1814)
  await put(node, numbered(350, 30), 'more')
  const after = await scrape(node)
  expect(Object.keys(after)).toEqual(Object.keys(before))
  expect(after).toMatchObject({
    peelsync_collections: 280,
    peelsync_collections_omitted: 24,
    peelsync_store_keys: 290,
    peelsync_store_undelivered: 290,
    peelsync_members: 100,
    peelsync_members_missing: 100,
    peelsync_peers_connected: 0,
  })
})
