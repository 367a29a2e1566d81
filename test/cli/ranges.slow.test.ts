import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { connect } from '../../src/index.js'
import { fill, inFolder, recordsOf } from '../faults/harness.js'
import { CliNode, pair } from '../support/processes.js'

const some = Object.fromEntries(['a', 'b/1', 'b/2', 'b/3', 'c', 'd\0', 'e', 'f'].map((key) => [key, 'v']))

test.each(['no daemon', 'a daemon'])('list and delete take ranges, with %s', async (way) => {
  const node = new CliNode()
  if (way === 'a daemon') await node.start('--no-discovery')
  await node.import(some)
  expect(await node.run(['list', '--start', 'b/2', '--end', 'c'])).toBe('b/2\nb/3\n')
  expect(await node.json(['list', '--reverse', '--after', 'd\\u0000', '--escaped', '--limit', '2'])).toEqual([
    'c',
    'b/3',
  ])
  expect(await node.run(['list', '--count'])).toBe('8\n')
  expect(await node.json(['list', '--count', '--prefix', 'b/'])).toEqual({ count: 3 })

  expect(await node.run(['delete', '--prefix', 'b/', '--dry-run'])).toBe('Would delete 3 keys.\n')
  expect(await node.json(['delete', 'a', 'a', 'absent', '--dry-run'])).toEqual({ deleted: 1, dryRun: true })
  expect(await node.json(['delete', '--start', 'b/2', '--end', 'c'])).toEqual({ deleted: 2, dryRun: false })
  expect(await node.run(['delete', '--prefix', 'b/'])).toBe('Deleted 1 key.\n')
  expect(await node.json(['delete', 'a'])).toEqual({ key: 'a', version: expect.any(String) })
  expect(await node.json(['delete', 'e', 'd\\u0000', '--escaped'])).toMatchObject([{ key: 'e' }, { key: 'd\0' }])
  expect(await node.json(['list'])).toEqual(['c', 'f'])
  expect(await node.run(['delete', '--all'])).toBe('Deleted 2 keys.\n')
})

test('a selection that is empty, missing or unclear deletes nothing', async () => {
  const node = new CliNode()
  expect((await node.try(['delete', '--all'])).stderr).toMatch(/no node/)
  expect(existsSync(node.dir)).toBe(false)
  await node.import(some)
  const mistakes: [string[], RegExp][] = [
    [[], /Say what to delete/],
    [['a', ''], /key cannot be empty/],
    [['--prefix', ''], /empty prefix/],
    [['--start', '', '--end', 'z'], /start of a range cannot be empty/],
    [['--start', 'a', '--end', ''], /end of a range cannot be empty/],
    [['--start', 'z', '--end', 'a'], /past the end/],
    [['a', '--prefix', 'b'], /not both/],
    [['--all', '--prefix', 'b'], /cannot go with/],
    [['a', 'c', '--if-version', 'none'], /exactly one key/],
    [['--all', '--if-version', 'none'], /exactly one key/],
    // What `--prefix $UNSET --dry-run` and `--start $UNSET --dry-run` come to.
    [['--prefix', '--dry-run'], /looks like an option/],
    [['--start', '--dry-run'], /looks like an option/],
  ]
  for (const [args, message] of mistakes) {
    expect(await node.try(['delete', ...args])).toMatchObject({ code: 2, stderr: expect.stringMatching(message) })
  }
  expect(await node.run(['list', '--count'])).toBe('8\n')
})

test('the routes take the same, and refuse the same', async () => {
  const node = await new CliNode().start('--no-discovery')
  await node.import(some)
  const ask = async (path, body?) => {
    const init = body === undefined ? {} : { method: 'POST', body }
    return (await node.http(`/v1/collections/default/${path}`, init)).json()
  }
  const page = await ask('keys?start=b&end=c&reverse=true&limit=2')
  expect(page).toMatchObject({ items: [{ key: 'b/3' }, { key: 'b/2' }], next: 'b/2' })
  expect(await ask('keys?start=b&end=c&reverse=true&after=b/2')).toMatchObject({ items: [{ key: 'b/1' }], next: null })
  expect(await ask('count?start=b&end=c')).toEqual({ count: 3 })
  for (const body of ['', '{}', '{"prefix":""}', '{"prefx":"a"}', '{"all":true,"dryrun":true}']) {
    expect(await ask('delete', body)).toMatchObject({ error: { code: 'INVALID_INPUT' } })
  }
  expect(await ask('delete?dryRun=true', '{"all":true}')).toMatchObject({ error: { code: 'INVALID_INPUT' } })
  expect(await ask('delete', '{"prefix":"b/"}')).toEqual({ deleted: 3, dryRun: false })
  expect(await ask('count')).toEqual({ count: 5 })
})

test('a deleted range reaches a peer, and a reader may not delete one', async () => {
  const [a, b] = await pair()
  await b.import(some)
  await b.run(['delete', '--prefix', 'b/', '--wait'])
  expect(await a.json(['list'])).toEqual(['a', 'c', 'd\0', 'e', 'f'])
  const reader = new CliNode()
  await reader.run(['join', await a.invite('--role', 'reader')])
  expect(await reader.try(['delete', '--all'])).toMatchObject({ code: 1, stderr: expect.stringMatching(/read/) })
})

test('a daemon with a small heap deletes 200,000 long keys, and answers meanwhile', async () => {
  const daemon = new CliNode({ nodeArgs: ['--max-old-space-size=64'] })
  await inFolder(daemon.dir, async (node) => {
    for (let part = 0; part < 20; part++) await fill(node, recordsOf(`${'k'.repeat(200)}/${part}`, 10_000, 3))
  })
  await daemon.start('--no-discovery')
  const node = await connect({ dir: daemon.dir })
  const deleting = node.collection().deleteRange({ prefix: 'k' })
  const seen = new Set<number>()
  for (let turn = 0; turn < 100_000 && !seen.has(0); turn++) seen.add(await node.collection().count())
  expect(await deleting).toBe(200_000)
  expect(seen.size).toBeGreaterThan(50)
  await node.close()
})
