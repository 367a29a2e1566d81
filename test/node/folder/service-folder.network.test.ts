// Needs root, to act as two users.
import { execFile } from 'node:child_process'
import { chmodSync, chownSync, mkdirSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { CliNode, root, scratch } from '../../support/processes.js'

const service = 54_321

/** Loads the code as root, since the service's user may not be able to read the checkout. */
async function asService(dir: string, use: 'write' | 'read') {
  const script = `
    import { Folder } from './dist/node/folder/folder.js'
    import { FolderReader } from './dist/node/data/folder-reader.js'
    import { lockRange } from './dist/store/sqlite/lasting-locks.js'
    const [dir, use] = process.argv.slice(1)
    lockRange('package.json', { offset: 0, length: 1, shared: true })
    process.setgid(${service})
    process.setuid(${service})
    try {
      await (use === 'read' ? new FolderReader(dir) : await Folder.open({ dir, log: console, lockWaitMs: 0 })).close()
    } catch (error) {
      console.log(error.code, error.message)
    }`
  return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, dir, use], { cwd: root }))
    .stdout
}

function serviceNode() {
  const node = new CliNode()
  chmodSync(dirname(node.dir), 0o755)
  mkdirSync(node.dir, { mode: 0o700 })
  chownSync(node.dir, service, service)
  return node
}

test("whatever root runs in a service's folder, all of its files stay the service's", async () => {
  const [node, other, file] = [serviceNode(), new CliNode(), join(scratch(), 'backup')]
  const expectAllTheService = () => {
    const stats = readdirSync(node.dir).map((name) => ({ name, stat: statSync(join(node.dir, name)) }))
    expect(
      stats.filter(({ stat }) => stat.uid !== service || (stat.mode & 0o077) !== 0).map(({ name }) => name),
    ).toEqual([])
  }
  await other.import(Object.fromEntries(Array.from({ length: 500 }, (_, i) => [`key ${i}`, 'x'.repeat(100)])))
  await other.run(['backup', file])
  const commands = [
    ['put', 'k', 'v'],
    ['restore', file],
    ['get', 'key 1'],
    ['reset-identity'],
    ['backup', join(node.dir, 'node.backup')],
  ]
  for (const args of commands) {
    for (const name of ['store.db-wal', 'store.db-shm', 'lock', 'reserve'])
      rmSync(join(node.dir, name), { force: true })
    await node.run(args)
    expectAllTheService()
  }
  await node.start('--no-discovery')
  expectAllTheService()
  // The file must end in records: both copies of the node's newest notice could lie in its last block.
  await node.run(['put', 'last', 'x'.repeat(50_000)])
  await node.stop()
  truncateSync(join(node.dir, 'store.db'), statSync(join(node.dir, 'store.db')).size - 4096)
  expect((await node.try(['verify', '--repair'])).stderr).toContain('Made a new store')
  expectAllTheService()
  expect(await asService(node.dir, 'write')).toBe('')
})

test("root's backup into another user's folder stays root's", async () => {
  const [node, elsewhere] = [new CliNode(), serviceNode().dir]
  await node.run(['put', 'k', 'v'])
  await node.run(['backup', join(elsewhere, 'backup')])
  expect([readdirSync(elsewhere), statSync(join(elsewhere, 'backup')).uid]).toEqual([['backup'], 0])
})

test.each(['', 'store.db', 'store.db-wal', 'store.db-shm', 'lock'])(
  'a lack of permission for "%s" is named',
  async (name) => {
    const node = serviceNode()
    expect(await asService(node.dir, 'write')).toBe('')
    chownSync(join(node.dir, name), 0, 0)
    const denied = expect.stringMatching(new RegExp(`^STORAGE_FAILED .*permission denied for ${join(node.dir, name)}`))
    expect([await asService(node.dir, 'write'), await asService(node.dir, 'read')]).toEqual([
      denied,
      name === 'lock' ? '' : denied,
    ])
  },
)
