import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CliNode, converged, launch, pair, scratch, until } from '../support/processes.js'

const in1970 = {
  nodeArgs: ['--import', 'data:text/javascript,const t = Date.now; const s = t(); Date.now = () => t() - s'],
}

test('an overwrite from a node whose clock says 1970 wins', async () => {
  const [a, b] = await pair(in1970)
  await a.run(['put', 'k', 'from the present'])
  await b.run(['sync'])
  await b.import({ k: 'from 1970', probe: 'b' })
  await a.run(['put', 'probe', 'a'])
  await b.run(['sync', `127.0.0.1:${a.port}`])

  expect(await a.run(['get', 'k'])).toBe('from 1970')
  const [probe, ...others] = await a.json(['conflicts'])
  expect([probe.key, others]).toEqual(['probe', []])
  expect(new Date(probe.versions[1].time).getUTCFullYear()).toBe(1970)
})

test('two nodes that load one baseline file exchange no records', async () => {
  const [a, b] = [await new CliNode().start(), new CliNode()]
  const catalogue = Object.fromEntries(Array.from({ length: 500 }, (_, i) => [`part/${i}`, `name ${i}`]))
  await Promise.all([a.import(catalogue, '--baseline'), b.import(catalogue, '--baseline')])
  await b.run(['join', await a.invite()])
  expect(await b.json(['sync'])).toMatchObject({ inSync: true, recordsSent: 0, recordsReceived: 0, roundTrips: 1 })

  await a.run(['put', 'part/1', 'written'])
  const again = await a.import({ ...catalogue, 'part/2': 'another baseline', 'part/new': '' }, '--baseline')
  expect(again).toMatchObject({ written: 1, unchanged: 498, leftAlone: 1, conflicts: 1 })
})

test('watch shows local and remote changes, and goes on across restarts of either end', async () => {
  const [a, b] = await pair()
  const changesOf = (watcher) =>
    watcher
      .output()
      .stdout.split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line))
  const sees = (watcher, ...keys) => until(() => expect(changesOf(watcher).map(({ key }) => key)).toEqual(keys))
  const watcher = launch(['--dir', b.dir, 'watch', '--since', '0'])
  await b.run(['put', 'no-daemon', '1'])
  await b.start()
  await a.run(['put', 'remote', '2'])
  await sees(watcher, 'no-daemon', 'remote')
  await b.stop()
  await b.run(['delete', 'no-daemon'])
  await sees(watcher, 'no-daemon', 'remote', 'no-daemon')

  const [first, , last] = changesOf(watcher)
  expect([first.value, last.deleted]).toEqual(['1', true])
  await sees(launch(['--dir', b.dir, 'watch', '--since', first.cursor]), 'remote', 'no-daemon')
})

test('writes from before and after a restore both survive the next sync', async () => {
  const [a, b] = await pair()
  const file = join(scratch(), 'b.backup')
  await b.start()
  await b.import({ k: 'backed up', untouched: '1' })
  const { cursor } = await (await b.http('/v1/cursor')).json()
  await b.run(['backup', file])
  await b.import({ k: 'after the backup', later: '2' })
  await converged(a, b)
  expect((await b.try(['restore', file])).stderr).toMatch(/already running/)
  await b.stop()

  expect((await b.try(['restore', join(b.dir, 'api-token')])).stderr).toMatch(/not a backup, so nothing was restored/)
  const { previous } = await b.json(['restore', file])
  expect(statSync(previous).size).toBeGreaterThan(0)
  expect(statSync(file).mode & 0o077).toBe(0)
  expect((await b.try(['watch', '--since', cursor])).stderr).toMatch(/before a restore/)
  await b.run(['put', 'k', 'after the restore'])
  await b.run(['sync'])
  expect(await b.run(['list'])).toBe('k\nlater\nuntouched\n')
  expect((await a.json(['conflicts', 'k']))[0].versions.map(({ value }) => value)).toEqual([
    'after the restore',
    'after the backup',
  ])
  expect(await b.json(['status'])).toMatchObject({ peerId: b.info.peerId, problems: [] })
})
