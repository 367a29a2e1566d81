import { execFileSync } from 'node:child_process'
import { readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect, exportFolder, importFolder, type MirrorResult } from '../../src/index.js'
import { CliNode, launch, pair, scratch, until } from '../support/processes.js'
import { filesIn, keysIn, mirror, plant } from './trees.js'

test('a folder on a hub is kept current on a device, while daemons start and stop', async () => {
  const [hub, device] = await pair()
  const [source, target] = [plant(scratch(), { 'app.toml': '1', 'fw/pump.bin': '1' }), plant(scratch(), { own: 'x' })]
  const flags = ['--collection', 'config', '--watch', '--delete']
  const watchers = [
    launch(['--dir', hub.dir, 'import', source, ...flags]),
    launch(['--dir', device.dir, 'export', '--to', target, ...flags, '--json']),
  ]
  const arrives = (files) => until(() => expect(filesIn(target)).toEqual({ own: 'x', ...files }))
  await until(() => expect(watchers[1].output().stdout).toContain('"written":0'))
  await device.start()
  await arrives({ 'app.toml': '1', 'fw/pump.bin': '1' })

  const address = `127.0.0.1:${hub.port}`
  await hub.stop()
  plant(source, { 'app.toml': '2' })
  await until(async () => expect(await hub.run(['get', 'app.toml', '--collection', 'config'])).toMatch(/^2/))
  await hub.start('--listen', address)
  rmSync(join(source, 'fw'), { recursive: true })
  await arrives({ 'app.toml': '2' })
  plant(target, { 'app.toml': 'by hand' })
  await arrives({ 'app.toml': '2' })
  for (const { child, ended } of watchers) {
    child.kill('SIGTERM')
    expect(await ended).toMatchObject({ code: 0 })
  }
})

test('the commands name what fails, as text, and refuse flags that do not apply', async () => {
  const [node, source, target] = [new CliNode(), plant(scratch(), { a: '1' }), join(scratch(), 'new/folder')]
  execFileSync('mkfifo', [join(source, 'pipe')])
  expect(await node.try(['import', source])).toMatchObject({
    code: 0,
    stdout: 'Imported 1 file: 1 written, 0 already there.\n',
    stderr: 'note: skipped "pipe": it is not a plain file.\n',
  })
  await node.run(['put', '../\x1b[2J', 'x'])
  expect(await node.try(['export', '--to', target])).toMatchObject({
    code: 1,
    stderr: 'error: Cannot export "../\\u001b[2J": its path has ".." in it.\n',
  })
  expect(filesIn(target)).toEqual({ a: '1' })
  for (const [args, message] of [
    [['import', source, '--key', 'id'], /--key is for a file of rows/],
    [['import', join(source, 'a'), '--delete'], /--delete is for a folder/],
    [['import', source, '--watch', '--wait'], /cannot be used with/],
    [['export', '--watch'], /--watch needs --to/],
    [['export', '--to', target, '--format', 'csv'], /--format does not go with --to/],
    [['export', '--to', ''], /path of the folder is missing/],
  ] as const) {
    expect(await node.try(args)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) })
  }
})

test('a data folder inside the imported one stays out from the first run, and a watcher follows a new store', async () => {
  const [source, target] = [plant(scratch(), { a: '1', 'data/config.toml': '# secret' }), scratch()]
  const node = new CliNode({}, join(source, 'data'))
  expect(await node.json(['import', source])).toMatchObject({ written: 1, skipped: [{ key: 'data' }] })
  launch(['--dir', node.dir, 'export', '--to', target, '--watch'])
  await until(() => expect(filesIn(target)).toEqual({ a: '1' }))
  const backup = join(scratch(), 'backup')
  await node.run(['backup', backup])
  renameSync(node.dir, join(source, 'old'))
  await node.run(['restore', backup])
  await node.run(['put', 'a', '2'])
  await until(() => expect(filesIn(target)).toEqual({ a: '2' }))
})

test('a reader never sees a part of a file, and a watcher ends with its node', async () => {
  const { collection, folder, save, node } = await mirror()
  const size = 4 * 1024 * 1024
  await collection.put('fw', Buffer.alloc(size, 0))
  const started = Promise.withResolvers()
  const watching = save({ watch: true, onPass: started.resolve })
  await started.promise
  for (let round = 1; round <= 5; round++) {
    await collection.put('fw', Buffer.alloc(size, round))
    const deadline = performance.now() + 30_000
    for (let seen = -1; seen !== round; await new Promise(setImmediate)) {
      const bytes = readFileSync(join(folder, 'fw'))
      expect([bytes.length, bytes.at(-1), performance.now() < deadline]).toEqual([size, (seen = bytes[0]), true])
    }
  }
  await node.close()
  expect(await watching).toMatchObject({ written: 1 })
})

test('watchers work through a daemon, tell a lasting problem once, mend it, and end on an abort', async () => {
  const daemon = await new CliNode().start()
  const node = await connect({ dir: daemon.dir })
  const [source, target] = [plant(scratch(), { a: '1', 'b/c': '1' }), plant(scratch(), { b: 'in the way' })]
  const [collection, stop] = [node.collection(), new AbortController()]
  const passes: MirrorResult[] = []
  const options = { watch: true, signal: stop.signal }
  const ends = Promise.allSettled([
    importFolder(collection, source, options),
    exportFolder(collection, target, { ...options, onPass: (result) => passes.push(result) }),
  ])
  await until(() => expect(filesIn(target).a).toBe('1'))
  await collection.put('a', 'from another writer')
  plant(target, { a: 'by hand' })
  await until(() => expect(filesIn(target).a).toBe('from another writer'))
  rmSync(join(target, 'a'))
  await until(() => expect(filesIn(target).a).toBe('from another writer'))
  rmSync(join(target, 'b'))
  plant(source, { d: '1' })
  await until(() => expect(filesIn(target)).toEqual({ a: 'from another writer', 'b/c': '1', d: '1' }))
  expect(await keysIn(collection)).toEqual(filesIn(target))
  expect(passes.flatMap(({ failed }) => failed.map(({ key }) => key))).toEqual(['b/c'])
  stop.abort()
  expect(await ends).toEqual(Array(2).fill({ status: 'rejected', reason: stop.signal.reason }))
  await node.close()
})

test('a file goes when its key expires, though no daemon runs to tell of it', async () => {
  const [node, target] = [new CliNode(), scratch()]
  await node.run(['put', 'kept', '1'])
  const watcher = launch(['--dir', node.dir, 'export', '--to', target, '--watch', '--delete'])
  await until(() => expect(filesIn(target)).toEqual({ kept: '1' }))
  await node.run(['put', 'brief', '2', '--ttl', '5s'])
  await until(() => expect(watcher.output().stdout).toContain('1 deleted'))
  expect(filesIn(target)).toEqual({ kept: '1' })
})
