import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, it, onTestFinished } from 'vitest'
import { startCluster } from '../../src/cluster/testing.js'
import { root, scratch, until } from '../support/processes.js'
import { example } from './manual.js'

async function started(options) {
  const cluster = await startCluster(options)
  onTestFinished(() => cluster.close())
  return cluster
}

const linksOf = async (cluster) => (await cluster.status()).nodes.map(({ linked }) => linked.join(','))

/** A user's project that has peelsync and vitest installed. */
function project(files) {
  const dir = scratch()
  mkdirSync(join(dir, 'node_modules'))
  symlinkSync(root, join(dir, 'node_modules/peelsync'))
  symlinkSync(join(root, 'node_modules/vitest'), join(dir, 'node_modules/vitest'))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text)
  const env = { PATH: process.env.PATH, NO_COLOR: '1' }
  return (...args) => promisify(execFile)(process.execPath, args, { cwd: dir, env, timeout: 100_000 })
}

it('links a topology and nothing more, and removes its folder', async () => {
  const cluster = await started({ nodes: 4, topology: 'ring' })
  await cluster.node(3).collection().put('k', 'v')
  await cluster.wait()
  expect(await cluster.node(1).collection().getText('k')).toBe('v')
  expect(await linksOf(cluster)).toEqual(['2,4', '1,3', '2,4', '1,3'])
  await cluster.close()
  expect(existsSync(cluster.dir)).toBe(false)
  await expect(cluster.heal()).rejects.toMatchObject({ code: 'CLOSED' })
})

it('lets nothing cross a partition, and says what differs', async () => {
  const cluster = await started()
  await cluster.partition([1, 2], [3])
  await cluster.node(1).collection().put('colour', 'red')
  await cluster.node(3).collection().put('colour', 'blue')
  await cluster.wait({ nodes: [1, 2] })
  await expect(cluster.node(3).sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
  await cluster.restart(3)
  await expect(cluster.wait({ timeoutMs: 1000 })).rejects.toMatchObject({
    code: 'TIMEOUT',
    message: example('text').trim(),
  })
  expect(await cluster.status()).toMatchObject({ converged: false, partition: [[1, 2], [3]] })

  await cluster.heal()
  expect(await linksOf(cluster)).toEqual(['2,3', '1,3', '1,2'])
  await cluster.wait()
  expect(await cluster.status()).toMatchObject({ converged: true, partition: null })
})

it('lets no sync that is under way redial round a partition', async () => {
  const cluster = await started({ nodes: 2, nodeOptions: { uploadLimit: '128KB' } })
  await cluster
    .node(1)
    .collection()
    .put('large', randomBytes(1024 * 1024))
  const syncs = Promise.allSettled([1, 2].map((number) => cluster.node(number).sync()))
  await until(async () => expect((await cluster.status()).bytes).toBeGreaterThan(100_000))
  await cluster.partition([1], [2])
  expect((await syncs).map(({ status }) => status)).toEqual(['rejected', 'rejected'])
  expect(await cluster.node(2).collection().get('large')).toBeUndefined()
})

it('kills and restarts nodes, and keeps a given folder for the next cluster', async () => {
  const dir = scratch()
  const cluster = await started({ dir, nodes: 2 })
  const { peerId } = await cluster.node(1).status()
  await cluster.kill(1)
  expect(() => cluster.node(1)).toThrow('Node 1 is not running')
  expect(() => cluster.node(3)).toThrow('There is no node 3')
  await cluster.node(2).collection().put('k', 'v')
  await cluster.wait()
  await cluster.restart(1)
  await cluster.wait()
  expect(await cluster.node(1).collection().getText('k')).toBe('v')
  await cluster.node(2).close()
  expect((await cluster.status()).nodes.map(({ running }) => running)).toEqual([true, false])
  await cluster.close()

  await expect(startCluster({ dir, nodes: 2, topology: 'fleet' })).rejects.toThrow('not made as a fleet')
  const larger = await started({ dir, nodes: 3 })
  await larger.wait()
  expect((await larger.node(1).status()).peerId).toBe(peerId)
  expect(await larger.node(3).collection().getText('k')).toBe('v')
})

it('compares a collection among its subscribers, and leaves a paused node paused', async () => {
  const cluster = await started({ nodeOptions: (node) => (node === 3 ? { subscribe: ['a'] } : {}) })
  for (const name of ['a', 'b']) await cluster.node(1).collection(name).put('k', name)
  await cluster.wait()
  expect(await cluster.node(2).collection('b').getText('k')).toBe('b')
  expect(await cluster.node(3).collection('a').getText('k')).toBe('a')
  expect(await cluster.node(3).collection('b').getText('k')).toBeUndefined()

  await cluster.node(2).pause()
  await cluster.node(1).collection('b').delete('k')
  await cluster.heal()
  await expect(cluster.wait({ timeoutMs: 50 })).rejects.toThrow(/"b" has 0 keys on node 1.* at "k"\. Paused: node 2\./)
})

it('starts a fleet of named devices that only dial, and judges each on what it should hold', async () => {
  const cluster = await started({ topology: 'fleet' })
  expect((await cluster.status()).nodes.map(({ name }) => name)).toEqual(['node-1', 'node-2', 'node-3'])
  expect(await linksOf(cluster)).toEqual(['2,3', '1', '1'])
  expect(await cluster.node(2).status()).toMatchObject({ addresses: [], write: ['readings/node-2'] })
  await cluster.node(2).collection('readings/node-2').put('k', 'v')
  for (const name of ['config/node-3', 'firmware', 'default']) await cluster.node(1).collection(name).put('k', 'v')
  await cluster.wait()
  expect(Object.keys((await cluster.node(3).status()).collections)).toEqual(['config/node-3', 'default', 'firmware'])
  expect(await cluster.node(3).collection().get('k')).toBeUndefined()

  await cluster.node(1).grant('node-3', { read: ['readings/*'] })
  await until(async () => expect((await cluster.node(3).status()).read).toEqual(['readings/*']))
  await cluster.wait()
  await cluster.partition([3])
  await cluster.node(2).collection('readings/node-2').put('later', 'v')
  await cluster.wait({ nodes: [1, 2] })
  await expect(cluster.wait({ timeoutMs: 1 })).rejects.toThrow(
    '"readings/node-2" has 2 keys on nodes 1,2, 1 key on node 3',
  )
})

it('holds records back for the added delay', async () => {
  const cluster = await started({ nodes: 2 })
  await cluster.delay(300)
  const startedMs = performance.now()
  await cluster.node(1).collection().put('k', 'v')
  await cluster.wait()
  // A lower bound, which no slow machine can break.
  expect(performance.now() - startedMs).toBeGreaterThanOrEqual(300)
  await expect(cluster.delay(-1)).rejects.toMatchObject({ code: 'INVALID_INPUT' })
})

it('lets go of every folder when one node cannot start', async () => {
  const dir = scratch()
  const nodeOptions = (node) => (node === 2 ? { heartbeat: 'often' } : {})
  await expect(startCluster({ dir, nodeOptions })).rejects.toMatchObject({ code: 'INVALID_SETTING' })
  await started({ dir })
  expect(readdirSync(dir).sort()).toEqual(['node-1', 'node-2', 'node-3'])
})

it('lets the process exit by itself after close, and prints nothing', async () => {
  const run = project({
    'main.mjs': `
      import { startCluster } from 'peelsync/testing'
      const cluster = await startCluster()
      await cluster.node(1).collection().put('k', 'v')
      await cluster.wait()
      console.log(await cluster.node(3).collection().getText('k'))
      await cluster.partition([3])
      await cluster.delay(50)
      await cluster.close()`,
  })
  expect(await run('main.mjs')).toEqual({ stdout: 'v\n', stderr: '' })
})

it("runs the manual's example in a vitest suite of its own", async () => {
  const run = project({
    'example.test.ts': example('ts'),
    // An installed package is external by itself, but this one is a link.
    'vitest.config.mjs': 'export default { test: { server: { deps: { external: [/dist/] } } } }',
  })
  expect((await run('node_modules/vitest/vitest.mjs', 'run')).stdout).toMatch(/Tests +1 passed/)
})
