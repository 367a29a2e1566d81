// When the file shrinks, on real files and a clock that the test moves.
import { randomBytes } from 'node:crypto'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { silentLog } from '../../../src/model/runtime.js'
import { FolderReader } from '../../../src/node/data/folder-reader.js'
import { Folder } from '../../../src/node/folder/folder.js'
import { backUp, restore } from '../../../src/node/recovery/backup.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { writing } from '../../../src/store/commit/proposals.js'
import { Pages } from '../../../src/store/sqlite/pages.js'
import { firstReleaseFolder, holdsBytes, MiB, storeBytes } from '../../support/disk.js'
import { scratch } from '../../support/processes.js'

const hourMs = 3_600_000
beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }))
afterEach(() => void vi.useRealTimers())

async function openFolder(dir = scratch()) {
  const folder = await Folder.open({ dir, log: silentLog, lockWaitMs: 0 })
  onTestFinished(() => folder.close())
  return folder
}

const keys = (from: number, to: number) => Array.from({ length: to - from }, (_, i) => `key/${from + i}`)
const write = ({ store }: Folder, some: string[], value: () => Buffer | null) =>
  store.commit('default', () => writing(some.map((key) => ({ key, value: value() }))))
const fill = (folder: Folder, some: string[]) => write(folder, some, () => randomBytes(MiB / 4))
const remove = (folder: Folder, some: string[]) => write(folder, some, () => null)
const expectSound = async ({ paths }: Folder) => expect((await inspect(paths.store, undefined)).result.ok).toBe(true)
const timesOf = ({ dir }: Folder) =>
  ['store.db', 'store.db-wal', 'reserve'].map((name) => statSync(join(dir, name), { bigint: true }).mtimeNs)

test('after deletes the file shrinks in steps and stays the same file, and then nothing is written', async () => {
  const folder = await openFolder()
  const { ino } = statSync(folder.paths.store)
  await fill(folder, keys(0, 32))
  await remove(folder, keys(0, 20))
  const sizes = new Set<number>()
  for (let turn = 0; turn < 100; turn++) {
    if (storeBytes(folder.dir) < 3.2 * MiB) break
    vi.advanceTimersToNextTimer()
    sizes.add(statSync(folder.paths.store).size)
  }
  expect(storeBytes(folder.dir)).toBeLessThan(3.2 * MiB)
  expect(sizes.size).toBeGreaterThan(4)
  expect(statSync(folder.paths.store).ino).toBe(ino)
  await expectSound(folder)

  vi.advanceTimersByTime(1000)
  const times = timesOf(folder)
  vi.advanceTimersByTime(48 * hourMs)
  expect([timesOf(folder), vi.getTimerCount()]).toEqual([times, 0])
})

test('any transaction that frees pages counts, and so does a statement outside one', async () => {
  const { db, dir } = await openFolder()
  const clear = () => db.run('DELETE FROM pieces')
  for (const free of [() => db.transaction(clear), clear]) {
    db.run('INSERT INTO pieces VALUES (?, 0, ?)', randomBytes(16), randomBytes(MiB))
    vi.advanceTimersByTime(2 * hourMs)
    expect(storeBytes(dir)).toBeGreaterThan(MiB)
    free()
    vi.advanceTimersByTime(5000)
    expect(storeBytes(dir)).toBeLessThan(MiB / 8)
  }
})

test('writes that never pause put it off only for a while', async () => {
  const folder = await openFolder()
  await fill(folder, keys(0, 8))
  await remove(folder, keys(0, 8))
  for (let second = 0; second < 20; second++) {
    await write(folder, ['reading'], () => Buffer.from(`${second}`))
    vi.advanceTimersByTime(1000)
  }
  expect(storeBytes(folder.dir)).toBeLessThan(MiB / 4)
})

test('a long log is cut though few pages are unused', async () => {
  const folder = await openFolder()
  for (let i = 0; i < 20; i++) await write(folder, ['k'], () => randomBytes(100_000))
  expect(storeBytes(folder.dir)).toBeGreaterThan(MiB)
  vi.advanceTimersByTime(5000)
  expect(storeBytes(folder.dir)).toBeLessThan(MiB / 4)
})

test('a reader keeps its state, the log does not grow meanwhile, and the file shrinks once it has gone', async () => {
  const folder = await openFolder()
  const value = randomBytes(2 * MiB)
  await write(folder, ['k'], () => value)
  const reader = new FolderReader(folder.dir)
  onTestFinished(() => reader.close())
  reader.freeze()
  await reader.data.read('default', 'other')
  await remove(folder, ['k'])
  const { logBytes } = reader
  vi.advanceTimersByTime(60_000)
  expect(reader.logBytes).toBe(logBytes)
  const refused = folder.compact().catch((error) => error)
  await vi.advanceTimersByTimeAsync(6000)
  expect(await refused).toMatchObject({ code: 'FOLDER_IN_USE', message: expect.stringContaining('export, backup') })
  expect(value.equals((await reader.data.read('default', 'k'))!.value)).toBe(true)

  await reader.close()
  vi.advanceTimersByTime(60_000)
  expect(storeBytes(folder.dir)).toBeLessThan(MiB / 8)
})

test.each([
  ['an hour', () => vi.advanceTimersByTime(hourMs + 1000)],
  ['closing', (folder: Folder) => folder.close()],
  ['compacting', (folder: Folder) => folder.compact()],
])('removed values cannot be read from the files after %s', async (_name, then) => {
  const folder = await openFolder()
  await write(folder, ['small', 'overwritten'], () => Buffer.from('a small secret'))
  await write(folder, ['large'], () => Buffer.alloc(20_000, 'a large secret'))
  await write(folder, ['kept'], () => Buffer.alloc(20_000, 'what stays'))
  vi.advanceTimersByTime(2 * hourMs)
  const readable = () =>
    ['a small secret', 'a large secret', 'what stays'].filter((text) => holdsBytes(folder.dir, text))
  await remove(folder, ['small', 'large'])
  await write(folder, ['overwritten'], () => Buffer.from('new'))
  expect(readable()).toHaveLength(3)
  await then(folder)
  expect(readable()).toEqual(['what stays'])
})

test('a file of the first release is rewritten unasked only once most of it is unused', async () => {
  const folder = await openFolder(firstReleaseFolder())
  const pages = new Pages(folder.db)
  await fill(folder, keys(0, 16))
  await remove(folder, keys(0, 4))
  vi.advanceTimersByTime(2 * hourMs)
  expect([pages.areMovable, storeBytes(folder.dir) > 4 * MiB]).toEqual([false, true])
  await remove(folder, keys(4, 12))
  vi.advanceTimersByTime(5000)
  expect([pages.areMovable, storeBytes(folder.dir) < 1.3 * MiB]).toEqual([true, true])
  await expectSound(folder)
})

test('compacting rewrites it in place, and a backup brings it to the layout of a new file', async () => {
  const folder = await openFolder(firstReleaseFolder())
  const { dir, paths } = folder
  const { ino } = statSync(paths.store)
  // More than is copied in memory.
  await fill(folder, keys(0, 40))
  await remove(folder, keys(0, 4))
  const { bytesBefore, bytesAfter } = await folder.compact()
  expect([bytesBefore > 10 * MiB, bytesAfter < 9.3 * MiB, bytesAfter]).toEqual([true, true, storeBytes(dir)])
  expect([new Pages(folder.db).areMovable, statSync(paths.store).ino]).toEqual([true, ino])
  await expectSound(folder)
  await folder.close()

  const { file } = await backUp(dir, join(scratch(), 'backup'))
  await restore(dir, file)
  const { bytesEach, areMovable } = new Pages((await openFolder(dir)).db)
  expect([bytesEach, areMovable]).toEqual([1024, true])
})

test('a file that is known to be damaged is left as it is', async () => {
  const folder = await openFolder()
  await fill(folder, keys(0, 4))
  await remove(folder, keys(0, 4))
  // A page that nothing refers to any more.
  folder.db.exec(`PRAGMA writable_schema = ON; DELETE FROM store.sqlite_schema WHERE name = 'pauses'`)
  folder.db.exec('PRAGMA writable_schema = RESET')
  await expect(folder.compact()).rejects.toMatchObject({ code: 'DAMAGED' })
  vi.advanceTimersByTime(2 * hourMs)
  expect(storeBytes(folder.dir)).toBeGreaterThan(MiB)
})
