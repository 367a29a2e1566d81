import { spawnSync } from 'node:child_process'
import { chmodSync, existsSync, linkSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { faultOfPath } from '../../src/files/names.js'
import { exportFolder } from '../../src/index.js'
import { awkwardKeys } from '../support/nodes.js'
import { filesIn, mirror, plant, reasons, saying } from './trees.js'

test('each key becomes a file; an unchanged one is not touched, and a replaced one keeps its permissions', async () => {
  const { folder, put, save } = await mirror()
  await put({ 'p/a/b': '1', 'p/secret': 'old', other: 'x' })
  expect(await save({ prefix: 'p/' })).toEqual({ written: 2, unchanged: 0, deleted: 0, skipped: [], failed: [] })
  const { ino, mtimeMs, ctimeMs } = statSync(join(folder, 'a/b'))
  chmodSync(join(folder, 'secret'), 0o4750)
  linkSync(join(folder, 'secret'), join(folder, 'held-open'))
  await put({ 'p/secret': 'new' })
  expect(await save({ prefix: 'p/' })).toMatchObject({ written: 1, unchanged: 1 })
  expect(filesIn(folder)).toEqual({ 'a/b': '1', secret: 'new', 'held-open': 'old' })
  expect(statSync(join(folder, 'a/b'))).toMatchObject({ ino, mtimeMs, ctimeMs })
  expect(statSync(join(folder, 'secret')).mode & 0o7777).toBe(0o750)
})

test('only a delete removes files, and only those that are still as the mirror left them', async () => {
  const { collection, folder, put, save } = await mirror()
  mkdirSync(join(folder, 'theirs'))
  const values = { 'made/deep/a': '1', 'theirs/b': '1', 'shared/c': '1', edited: '1' }
  await put(values)
  await save()
  plant(folder, { edited: '2', 'shared/foreign': '2' })
  for (const key of Object.keys(values)) await collection.delete(key)
  expect(await save()).toMatchObject({ deleted: 0 })
  const { deleted, skipped } = await save({ delete: true })
  expect([deleted, reasons(skipped)]).toEqual([3, saying({ edited: 'changed here' })])
  expect(filesIn(folder)).toEqual({ edited: '2', 'shared/foreign': '2' })
  expect(readdirSync(folder).sort()).toEqual(['edited', 'shared', 'theirs'])
})

test('a file can become a folder, and back, in one run', async () => {
  const { collection, folder, put, save } = await mirror()
  await put({ a: '1', 'a/b': '2' })
  expect(reasons((await save()).failed)).toEqual(saying({ 'a/b': 'a file is in the place of its folder "a"' }))
  for (const [gone, stays] of [
    ['a', 'a/b'],
    ['a/b', 'a'],
  ]) {
    await collection.delete(gone)
    await put({ [stays]: '3' })
    expect(await save({ delete: true })).toMatchObject({ written: 1, deleted: 1, failed: [] })
    expect(filesIn(folder)).toEqual({ [stays]: '3' })
  }
})

test('a key that a listing leaves out keeps its file', async () => {
  const { collection, folder, put, save, base } = await mirror()
  await put({ a: '1' })
  await save()
  const blind = { ...collection, list: () => collection.list({ prefix: 'none' }) }
  await exportFolder(blind, folder, { delete: true, stateFile: join(base, 'out.json') })
  expect(filesIn(folder)).toEqual({ a: '1' })
})

test('a key that cannot be a file is named, and the others are written', async () => {
  const { folder, put, save, base } = await mirror()
  const long = 'x'.repeat(256)
  await put(Object.fromEntries([...awkwardKeys, '../outside', join(base, 'absolute'), long].map((key) => [key, 'v'])))
  const bad = ['.', '..', '/', 'a/../b', 'a//b/', 'nul\0inside']
  const { failed } = await save()
  expect(failed.map(({ key }) => key).sort()).toEqual([...bad, '../outside', join(base, 'absolute'), long].sort())
  expect(Object.keys(filesIn(folder)).sort()).toEqual(awkwardKeys.filter((key) => !bad.includes(key)).sort())
  expect(readdirSync(base).sort()).toEqual(['folder', 'node', 'out.json'])
  for (const name of ['a\\..\\b', 'c:x', 'NUL.txt', 'a.']) {
    expect([faultOfPath(name, 'linux'), faultOfPath(name, 'win32')]).toEqual([
      undefined,
      expect.stringContaining('Windows'),
    ])
  }
})

test("nothing is written or removed through a link, or in a node's data folder", async () => {
  const { collection, folder, put, save, base, node } = await mirror()
  const outside = plant(join(base, 'outside'), { file: 'theirs', same: '1' })
  await put({ 'later/same': '1' })
  await save()
  await collection.delete('later/same')
  rmSync(join(folder, 'later'), { recursive: true })
  const links = { later: outside, dir: outside, file: join(outside, 'file'), broken: join(outside, 'new') }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name))
  await put({ 'dir/file': 'x', 'dir/new/file': 'x', file: 'x', broken: 'x' })
  const { failed } = await save({ delete: true })
  expect(failed.map(({ reason }) => reason)).toEqual(Array(5).fill(expect.stringContaining('a link is in')))
  expect(readdirSync(outside).sort()).toEqual(['file', 'same'])
  expect(filesIn(outside)).toEqual({ file: 'theirs', same: '1' })

  await put({ 'p/node/config.toml': 'x' })
  expect(reasons((await exportFolder(collection, base, { prefix: 'p/' })).failed)).toEqual(
    saying({ 'p/node/config.toml': 'data folder' }),
  )
  await expect(exportFolder(collection, node.dir)).rejects.toThrow(/data folder/)
})

test('two keys that are one file here do not overwrite each other', async () => {
  const { folder, put, save } = await mirror()
  plant(folder, { A: '1' })
  // As on a file system that ignores case.
  if (!existsSync(join(folder, 'a'))) linkSync(join(folder, 'A'), join(folder, 'a'))
  await put({ A: '1', a: '2' })
  expect(reasons((await save()).failed)).toEqual(saying({ a: 'same file here as "A"' }))
})

test('the draft of an export that was killed is removed, and that of a running one is not', async () => {
  const { folder, put, save } = await mirror()
  const [dead, running] = [spawnSync('true').pid, process.pid].map((pid) => `.peelsync-${pid}-0123456789ab.tmp`)
  plant(folder, { [dead]: 'half', [running]: 'half' })
  await put({ a: '1' })
  await save()
  expect(filesIn(folder)).toEqual({ a: '1', [running]: 'half' })
})
