import { execFileSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { openNode } from '../support/nodes.js'
import { CliNode, launch, pair, scratch, until } from '../support/processes.js'

const failed = (code: number, words: string) => ({ code, stderr: expect.stringContaining(words) })

test('collections are listed, exported, imported and watched by pattern, and a bare read says where they are', async () => {
  const [node, copy] = [new CliNode(), new CliNode()]
  const rows = [
    ['other', 'k'],
    ['r/1', 'a'],
    ['r/1', 'b'],
    ['r/2', 'a'],
  ]
  const input = rows.map(([collection, key]) => `${JSON.stringify({ key, value: 'v', collection })}\n`).join('')
  await node.run(['import', '-', '--collections', '*'], { input })
  expect(await node.run(['export', '--collections', '*'])).toBe(input)
  expect(await node.run(['ls', '--collections', 'r/*', '--end', 'b'])).toBe('r/1\ta\nr/2\ta\n')
  expect(await node.json(['list', '--collections', 'other'])).toEqual([{ collection: 'other', key: 'k' }])
  expect(await node.run(['collections'])).toMatch(/^r\/1 +2 +4 B/m)
  expect(await node.try(['export'])).toMatchObject({ ...failed(0, '3 others: "other", "r/1", "r/2"'), stdout: '' })
  expect(await node.try(['export', '--to', scratch()])).toMatchObject(failed(0, 'some in 3 others'))
  for (const mixedUp of [
    ['--collection', 'r/*'],
    ['--collections', 'r'],
  ])
    expect(await node.try(['list', ...mixedUp])).toMatchObject(failed(0, 'pattern "r/*" takes in 2 collections'))
  expect(await node.try(['list', '--collections', 'r*'])).toMatchObject(failed(2, 'not a pattern'))
  expect(await node.try(['export', '--collections', '*', '--collection', 'a'])).toMatchObject(
    failed(2, 'cannot be used'),
  )

  const csv = await node.run(['export', '--collections', '*', '--format', 'csv'])
  expect(await copy.try(['import', '-', '--collections', 'r/*'], { input: csv })).toMatchObject(
    failed(0, 'skipped 1 row'),
  )
  expect(await copy.json(['collections'])).toMatchObject([
    { name: 'r/1', keys: 2 },
    { name: 'r/2', keys: 1 },
  ])

  const watcher = launch(['--dir', node.dir, 'watch', '--collections', 'r/*', '--keys-only', '--since', '0'])
  await node.run(['put', '--collection', 'r/3', 'new', 'v'])
  await until(() => expect(watcher.output().stdout).toMatch(/"key":"new","deleted":false.*"collection":"r\/3"/))
  expect(watcher.output().stdout).not.toMatch(/"value"|other/)
})

test('resolve keeps the winner, another version with its lifetime, a new value, or nothing', async () => {
  const [a, b] = await pair()
  const inC = ['--collection', 'c']
  await b.import({ 1: 'b', 2: 'b', 3: 'b', 4: 'b' }, ...inC, '--ttl', '1h', '--force')
  await a.import({ 1: 'a', 2: 'a', 3: 'a', 4: 'a' }, ...inC)
  await b.run(['sync'])
  expect(await a.try(['conflicts'])).toMatchObject(failed(0, 'some in 1 other: "c"'))
  expect(await a.run(['conflicts', '--collections', '*'])).toMatch(/^1 in c\n +1 +wins .*"a"\n +2 .*"b"/)
  expect(await a.try(['resolve', '1', ...inC, '--keep', '3'])).toMatchObject(failed(2, 'has 2 versions'))
  for (const args of [['1'], ['2', '--keep', '2'], ['3', '--value', 'new'], ['4', '--delete']])
    await a.run(['resolve', ...args, ...inC])
  expect(await a.run(['export', ...inC])).toMatch(/^.*"a"}\n.*"b","peelsync:expiresAt".*\n.*"new"}\n$/)
  expect(await a.try(['resolve', '1', ...inC])).toMatchObject(failed(1, 'is not in conflict'))
})

test.for([false, '127.0.0.1:0'])('commands tell the truth beside a program whose api is %s', async (api) => {
  const program = await openNode({ api, discovery: false })
  const commands = new CliNode({}, program.dir)
  const inProgram = failed(1, `A program has the folder ${program.dir} open, as process ${process.pid}`)
  const start = ['start', '--listen', '127.0.0.1:0', '--api', '127.0.0.1:0']
  for (const args of [start, ['stop']]) expect(await commands.try(args)).toMatchObject(inProgram)
  expect(await commands.try(['put', 'k', 'v'])).toMatchObject(api ? { code: 0 } : inProgram)
  expect(await program.collection().getText('k')).toBe(api ? 'v' : undefined)
  expect(await commands.run(['status'])).toMatch(api ? /State +running[^]*Status page/ : /State +open in a program/)
  if (api) {
    commands.info = await program.status()
    expect((await commands.http('/v1/stop', { method: 'POST' })).status).toBe(403)
  }
  await program.close()
  expect(await commands.json(['status'])).toMatchObject({ running: false })
})

test('bash completes commands, flags and choices', async () => {
  const script = await new CliNode().run(['completion', 'bash'])
  const offered = (...words: string[]) => {
    const ask = 'COMP_WORDS=(peelsync "$@"); COMP_CWORD=$#; _peelsync; echo "${COMPREPLY[*]}"'
    return execFileSync('bash', ['-c', `${script}\n${ask}`, 'bash', ...words], { encoding: 'utf8' }).trim()
  }
  expect(offered('--dir', 'put', 'ret')).toBe('retain')
  expect(offered('set', 'list', '--t')).toBe('--timeout --ttl')
  expect(offered('export', '--format', '')).toBe('jsonl csv')
  expect(offered('--dir', '=', 'put', 'export', '--format', '=', 'c')).toBe('csv')
  expect(offered('export', '--format', '=')).toBe('jsonl csv')
  expect(offered('cluster', 'he')).toBe('heal')
  expect(offered('import', '')).toBe('')
})

test('"M", which may be meant as months, is refused wherever minutes would destroy data', async () => {
  const node = new CliNode()
  for (const args of [
    ['put', 'k', 'v', '--ttl', '6M'],
    ['retain', '*', '--max-age', '6 M'],
  ])
    expect(await node.try(args)).toMatchObject(failed(2, 'months in days'))
})

test('a send-only node says so, in its status and when it deletes a range', async () => {
  const node = new CliNode({ env: { PEELSYNC_SEND_ONLY: 'default' } })
  await node.run(['put', 'k', 'v'])
  expect(await node.run(['status'])).toMatch(/^Sends only +default$/m)
  expect(await node.try(['delete', '--all'])).toMatchObject(failed(0, 'stay on the others'))
})

test('a watcher of a prefix outlives its daemon, though a delete of another key has been forgotten', async () => {
  const node = await new CliNode().start()
  const ask = (method: string, path: string, body?: string) => node.http(`/v1/${path}`, { method, body })
  await ask('POST', 'retain', JSON.stringify({ pattern: '*', keepDeletesMs: 1000 }))
  await ask('PUT', 'collections/default/keys/mine-1', '')
  const watcher = launch(['--dir', node.dir, 'watch', '--prefix', 'mine', '--since', '0'])
  await until(() => expect(watcher.output().stdout).toContain('mine-1'))
  await ask('PUT', 'collections/default/keys/other', '')
  await ask('DELETE', 'collections/default/keys/other')
  await until(async () => expect((await node.status()).totals.versions).toBe(1))
  await node.stop()
  await node.run(['put', 'mine-2', ''])
  await until(() => expect(watcher.output().stdout + watcher.output().stderr).toMatch(/mine-2|error/))
  expect(watcher.output().stderr).toBe('')
})
