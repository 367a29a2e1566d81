import { execFile, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test, vi } from 'vitest'
import { silentLog } from '../../../src/model/runtime.js'
import { FolderReader } from '../../../src/node/data/folder-reader.js'
import { Folder } from '../../../src/node/folder/folder.js'
import { backUp } from '../../../src/node/recovery/backup.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { overviewOf } from '../../../src/node/status/overview.js'
import { writing } from '../../../src/store/commit/proposals.js'
import { Database } from '../../../src/store/sqlite/database.js'
import { FolderLock } from '../../../src/store/sqlite/folder-lock.js'
import { root, scratch } from '../../support/processes.js'

const openFolder = (dir: string) => Folder.open({ dir, log: silentLog, lockWaitMs: 0 })
const runNode = async (script: string, ...args: string[]) =>
  (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, ...args], { cwd: root })).stdout
const filesOf = (dir: string) =>
  readdirSync(dir).map((name) => [
    name,
    createHash('sha256')
      .update(readFileSync(join(dir, name)))
      .digest('hex'),
  ])

async function startOwner(locks: string) {
  const dir = join(scratch(), 'node')
  const child = spawn(process.execPath, [join(root, 'test/node/folder/owner-program.mjs'), dir, locks], {
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  const ended = once(child, 'close')
  const kill = async () => {
    child.kill('SIGKILL')
    await ended
  }
  onTestFinished(kill)
  await once(child.stdout, 'data')
  return { dir, kill, write: (prefix: string) => (child.stdin.write(`${prefix}\n`), once(child.stdout, 'data')) }
}

/** Does what each reading command does, and gives the number of keys. */
async function readEverything(dir: string) {
  const before = filesOf(dir)
  const reader = new FolderReader(dir)
  const { items } = await reader.data.page('default', {})
  await overviewOf(dir, reader).status()
  await reader.close()
  expect((await inspect(join(dir, 'store.db'), undefined)).result).toMatchObject({ ok: true, checked: items.length })
  await backUp(dir, join(scratch(), 'backup'))
  expect(filesOf(dir)).toEqual(before)
  return items.length
}

test.each(['as installed', 'without native locks'])(
  'an owner that has copied its folder keeps it, and its writes (%s)',
  async (locks) => {
    const { dir, write, kill } = await startOwner(locks)
    expect(await readEverything(dir)).toBe(1)
    if (locks === 'as installed') await expect(openFolder(dir)).rejects.toMatchObject({ code: 'FOLDER_IN_USE' })
    else
      await expect(
        promisify(execFile)(process.execPath, [join(root, 'test/node/folder/owner-program.mjs'), dir, locks], {
          timeout: 60_000,
        }),
      ).rejects.toThrow(/FOLDER_IN_USE/)
    await write('after')
    await kill()
    expect([await readEverything(dir), await readEverything(`${dir}-copy`)]).toEqual([101, 1])
    await (await openFolder(dir)).close()
    expect(await readEverything(dir)).toBe(101)
  },
)

// Elsewhere there is no lock that both lasts and is seen by SQLite.
const hasRangeLocks =
  process.platform === 'linux' &&
  process.arch !== 'arm' &&
  'glibcVersionRuntime' in (process.report.getReport() as { header: object }).header

test.runIf(hasRangeLocks)(
  "the first release's locks and an owner's keep each other out, after a copy too",
  async () => {
    const { dir, write, kill } = await startOwner('as installed')
    const asFirstRelease = () => {
      const lock = new Database(join(dir, 'lock'))
      onTestFinished(() => lock.close())
      lock.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE')
    }
    expect(asFirstRelease).toThrow(/Another process/)
    // Its readers open the store for writing. One that is alone builds the index anew, which resets its count of commits.
    const indexHeader = () => readFileSync(join(dir, 'store.db-shm')).subarray(0, 48)
    const before = indexHeader()
    const reader = Database.attach(join(dir, 'store.db'))
    reader.aggregate('SELECT count(*) FROM versions')
    reader.close()
    expect(indexHeader()).toEqual(before)
    await write('after')
    await kill()
    expect(await readEverything(dir)).toBe(101)
    asFirstRelease()
    expect(FolderLock.tryAcquire(dir)).toBeUndefined()
  },
)

test('a log that a crash cut short after its header is read', async () => {
  const { dir, kill } = await startOwner('as installed')
  await kill()
  truncateSync(join(dir, 'store.db-wal'), 32)
  expect((await inspect(join(dir, 'store.db'), undefined)).result).toMatchObject({ ok: true, checked: 0 })
})

test('a folder opens for writing once a reader that came first in the same process is done', async () => {
  const dir = join(scratch(), 'node')
  await (await openFolder(dir)).close()
  const reader = new FolderReader(dir)
  const tries = vi.spyOn(Database.prototype, 'transaction')
  onTestFinished(() => tries.mockRestore())
  const opening = openFolder(dir)
  await vi.waitFor(() => expect(tries).toHaveBeenCalled(), { timeout: 60_000 })
  await reader.close()
  const folder = await opening
  await folder.store.commit('default', () => writing([{ key: 'k', value: Buffer.from('v') }]))
  await folder.close()
  expect(await readEverything(dir)).toBe(1)
})

test.skipIf(process.platform === 'win32')(
  'a lack of descriptors is named wherever it strikes, and leaves the folder free',
  async () => {
    const script = `
    import { closeSync, openSync } from 'node:fs'
    import { Folder } from './dist/node/folder/folder.js'
    import { FolderReader } from './dist/node/data/folder-reader.js'
    const dir = process.argv[1], outcomes = new Set()
    const uses = [() => Folder.open({ dir, log: console, lockWaitMs: 0 }), async () => new FolderReader(dir)]
    await (await uses[0]()).close()
    for (let spare = 0; spare < 12; spare++) for (const use of uses) {
      const taken = []
      try { while (taken.length < 1000) taken.push(openSync('/dev/null')) } catch {}
      taken.splice(0, spare).forEach((one) => closeSync(one))
      outcomes.add(await use().then((opened) => opened.close()).then(() => 'opened', (error) => error.code + error.message.replace(/.*:/, '')))
      taken.forEach((one) => closeSync(one))
    }
    console.log(JSON.stringify([...outcomes]))`
    const command = [
      '-c',
      'ulimit -n 128 && exec "$@"',
      'sh',
      process.execPath,
      '--input-type=module',
      '-e',
      script,
      join(scratch(), 'node'),
    ]
    const { stdout } = await promisify(execFile)('sh', command, { cwd: root })
    expect(JSON.parse(stdout)).toEqual([expect.stringMatching(/^STORAGE_FAILED too many files are open/), 'opened'])
  },
)

test("loading the store asks for no report that looks up the host program's sockets, and leaves its setting", async () => {
  const script = `
    const { report } = process, { getReport } = report, seen = []
    report.getReport = () => (seen.push(report.excludeNetwork), getReport.call(report))
    await import('./dist/store/sqlite/database.js')
    console.log(JSON.stringify([seen.includes(false), report.excludeNetwork]))`
  expect(JSON.parse(await runNode(script))).toEqual([false, false])
})
