import { randomBytes } from 'node:crypto'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect } from '../../../src/index.js'
import { contentsOf, expectVerified, fill, inFolder, recordsOf } from '../../faults/harness.js'
import { firstReleaseFolder, folderBytes, MiB, storeBytes } from '../../support/disk.js'
import { CliNode, until } from '../../support/processes.js'

const budgetBytes = 2_000_000
const keys = Array.from({ length: 100 }, (_, i) => `large/${i}`)
const deletes = (some: string[]) => some.map((key) => ({ op: 'delete' as const, key }))
async function write100Megabytes(node) {
  for (const key of keys) await node.collection().put(key, randomBytes(1_000_000))
}

test.each([
  ['new', () => new CliNode()],
  ['first release', () => new CliNode({}, firstReleaseFolder())],
])("after 100 MB were written and deleted, a daemon's %s folder is under 2 MB with no command", async (_, make) => {
  const daemon = await make().start('--no-discovery')
  const node = await connect({ dir: daemon.dir })
  await write100Megabytes(node)
  expect(folderBytes(daemon.dir)).toBeGreaterThan(100_000_000)
  for (const key of keys) await node.collection().delete(key)
  await until(() => expect(folderBytes(daemon.dir)).toBeLessThan(budgetBytes))
  await expectVerified(node)
  expect((await node.status()).problems.map(({ message }) => message).join()).not.toMatch(/damaged/)
  await node.close()
})

test('a command that ends at once leaves the file shrunk, and the folder its own', async () => {
  const node = new CliNode()
  await inFolder(node.dir, write100Megabytes)
  await node.run(['delete', ...keys.slice(0, 60)])
  expect(folderBytes(node.dir)).toBeLessThan(40_000_000 + budgetBytes)
  await node.run(['delete', '--prefix', 'large/'])
  expect(folderBytes(node.dir)).toBeLessThan(budgetBytes)
  expect(await node.run(['compact'])).toMatch(/^The store took [\d.]+ kB, and now takes [\d.]+ kB\.\n$/)
  expect((await node.json(['status'])).problems.map(({ code }) => code)).not.toContain('COPIED')
})

test.each([
  ['moves pages', () => new CliNode(), false],
  ['rewrites a file', () => new CliNode({}, firstReleaseFolder()), true],
])('a daemon that is killed while it %s loses nothing', { timeout: 300_000 }, async (_, make, isAsked) => {
  const logPath = ({ dir }: CliNode) => join(dir, 'store.db-wal')
  const kept = { ...recordsOf('small', 2000), ...recordsOf('large', 40, 300_000) }
  const gone = recordsOf('gone', 25, 300_000)
  let unfinished = 0
  for (const killAt of [1, 3, 6, 10]) {
    const daemon = make()
    const expected = await inFolder(daemon.dir, async (node) => {
      const own = await contentsOf(node)
      for (const records of [gone, kept]) await fill(node, records)
      return { ...own, ...kept }
    })
    const [{ ino }, fullBytes] = [statSync(join(daemon.dir, 'store.db')), storeBytes(daemon.dir)]
    await daemon.start('--no-discovery')
    const node = await connect({ dir: daemon.dir })
    await node.collection().batch(deletes(Object.keys(gone)))
    let logBytes = statSync(logPath(daemon)).size
    const compacting = isAsked && node.compact().catch(() => {})
    // Each change in the log's length is a further moment of the work.
    for (let changes = 0, looks = 0; changes < killAt && storeBytes(daemon.dir) > fullBytes - 9 * MiB; looks++) {
      expect(looks).toBeLessThan(5_000_000)
      await new Promise(setImmediate)
      const { size } = statSync(logPath(daemon))
      if (size !== logBytes) changes++
      logBytes = size
    }
    await daemon.stop('SIGKILL')
    await compacting
    await node.close()
    if (storeBytes(daemon.dir) > fullBytes - 9 * MiB) unfinished++

    expect(await daemon.json(['verify'])).toMatchObject({ ok: true })
    expect((await daemon.json(['compact'])).bytesAfter).toBeLessThan(fullBytes - 9 * MiB)
    expect(await inFolder(daemon.dir, contentsOf)).toEqual(expected)
    expect(statSync(join(daemon.dir, 'store.db')).ino).toBe(ino)
  }
  expect(unfinished).toBeGreaterThan(0)
})
