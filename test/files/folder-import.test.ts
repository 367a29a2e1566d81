import { mkdirSync, renameSync, rmSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { exportFolder, importFolder } from '../../src/index.js'
import { limits } from '../../src/model/limits.js'
import { keysIn, mirror, plant, reasons, saying } from './trees.js'

test('each file becomes a key, and an unchanged one is not written again', async () => {
  const { collection, folder, load } = await mirror()
  plant(folder, { '.hidden': '', 'a/b/ü 1': Buffer.of(0, 255), c: 'one' })
  expect(await load({ prefix: 'p/' })).toEqual({ written: 3, unchanged: 0, deleted: 0, skipped: [], failed: [] })
  const { version } = (await collection.getEntry('p/.hidden'))!
  plant(folder, { '.hidden': '', c: 'two' })
  expect(await load({ prefix: 'p/' })).toMatchObject({ written: 1, unchanged: 2 })
  expect(await keysIn(collection)).toEqual({ 'p/.hidden': '', 'p/a/b/ü 1': '\0\xff', 'p/c': 'two' })
  expect(await collection.getEntry('p/.hidden')).toMatchObject({ version })
})

test.each([0, 500])('many files are compared rightly among %d other keys', async (others) => {
  const { folder, load, put } = await mirror()
  const named = (start: string, count: number) =>
    Object.fromEntries(Array.from({ length: count }, (_, i) => [start + i, `${i}`]))
  plant(folder, named('f', 110))
  await put({ ...named('a', others), ...named('f', 100), f7: 'stale' })
  expect(await load()).toMatchObject({ written: 11, unchanged: 99 })
})

test('only a delete removes keys, and only those that are still as the mirror left them', async () => {
  const { collection, folder, load, put, base } = await mirror()
  plant(folder, { gone: '1', edited: '1', 'hidden/file': '1' })
  await load()
  await put({ edited: '2', foreign: '2' })
  for (const name of ['gone', 'edited']) rmSync(join(folder, name))
  renameSync(join(folder, 'hidden'), join(base, 'moved'))
  symlinkSync(join(base, 'moved'), join(folder, 'hidden'))
  expect(await load()).toMatchObject({ deleted: 0 })
  const { deleted, skipped } = await load({ delete: true })
  expect([deleted, reasons(skipped)]).toEqual([1, saying({ edited: 'another write', hidden: 'outside' })])
  expect(await keysIn(collection)).toEqual({ edited: '2', foreign: '2', 'hidden/file': '1' })
})

test('a write that arrives just before a delete survives it', async () => {
  const { collection, folder, load, base } = await mirror()
  plant(folder, { a: '1' })
  await load()
  rmSync(join(folder, 'a'))
  const racing = {
    ...collection,
    batch: (operations) => collection.put('a', '2').then(() => collection.batch(operations)),
  }
  const { failed } = await importFolder(racing, folder, { delete: true, stateFile: join(base, 'in.json') })
  expect([reasons(failed), await keysIn(collection)]).toEqual([saying({ a: 'changed' }), { a: '2' }])
})

test('a folder that is missing, or replaced by an empty one, deletes nothing', async () => {
  const { collection, folder, load, base } = await mirror()
  plant(folder, { a: '1' })
  await load()
  renameSync(folder, join(base, 'away'))
  await expect(load({ delete: true })).rejects.toThrow(/Cannot import the folder .*no such file/)
  mkdirSync(folder)
  expect(reasons((await load({ delete: true })).failed)).toEqual(saying({ '': 'mounted' }))
  expect(await keysIn(collection)).toEqual({ a: '1' })
})

test("nothing from outside the folder gets in, nor a node's secrets, and what is left out is named", async () => {
  const { collection, folder, base, node } = await mirror()
  plant(folder, { real: '1', large: '' })
  plant(base, { 'folder-2/secret': 's' })
  truncateSync(join(folder, 'large'), limits.maxValueBytes + 1)
  const links = {
    alias: 'real',
    out: '../folder-2/secret',
    up: '..',
    circle: '.',
    broken: 'none',
    key: '../node/root.key',
  }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name))
  const { skipped, failed } = await importFolder(collection, folder, { stateFile: join(folder, 'state') })
  expect(reasons(skipped)).toEqual(
    saying({ out: 'outside', up: 'outside', key: 'outside', circle: 'other than', broken: 'nowhere' }),
  )
  expect(reasons(failed)).toEqual(saying({ large: '16 MiB' }))
  await importFolder(collection, folder, { stateFile: join(folder, 'state') })
  expect(await keysIn(collection)).toEqual({ alias: '1', real: '1' })

  expect(reasons((await importFolder(collection, base)).skipped)).toMatchObject(
    saying({ node: 'data folder', 'folder/key': 'data folder' }),
  )
  expect(Object.keys(await keysIn(collection)).filter((key) => /node|key/.test(key))).toEqual([])
  await expect(importFolder(collection, node.dir)).rejects.toThrow(/holds its secrets/)
})

test.runIf(process.platform === 'linux')('a name that is not UTF-8 is named, and not guessed at', async () => {
  const { folder, load } = await mirror()
  writeFileSync(Buffer.from(`${folder}/caf\xe9`, 'latin1'), '')
  expect(await load()).toMatchObject({ written: 0, failed: [{ key: 'caf\ufffd', reason: 'its name is not UTF-8' }] })
})

test('options and state files that cannot be right are refused', async () => {
  const { folder, load, save, base } = await mirror()
  plant(folder, { a: '1' })
  await expect(load({ prefix: 'p' })).rejects.toThrow(/must end in "\/"/)
  await expect(load({ prefx: 'p/' } as never)).rejects.toThrow(/no option "prefx"/)
  await expect(load({ delete: true, stateFile: undefined })).rejects.toThrow(/needs a "stateFile"/)
  await expect(load({ stateFile: join(folder, 'a') })).rejects.toThrow(/does not hold the state/)
  await load()
  await expect(save({ stateFile: join(base, 'in.json') })).rejects.toThrow(/another mirror/)
})

test('a typed collection, or a node, is refused in the place of a collection', async () => {
  const { node, folder, collection } = await mirror()
  plant(folder, { a: '1' })
  for (const call of [importFolder, exportFolder])
    for (const wrong of [node.jsonCollection(), node, undefined])
      await expect(call(wrong as never, folder)).rejects.toThrow(/takes what node.collection\(\) gives/)
  expect(await keysIn(collection)).toEqual({})
})

test('under a greatest age, each run renews every file', async () => {
  const { node, folder, load } = await mirror()
  plant(folder, { a: '1' })
  await load()
  await node.retain('*', { maxAgeMs: 3_600_000 })
  expect(await load()).toMatchObject({ written: 1, unchanged: 0 })
  await node.retain('default', { maxAgeMs: 'forever' })
  expect(await load()).toMatchObject({ written: 0, unchanged: 1 })
})
