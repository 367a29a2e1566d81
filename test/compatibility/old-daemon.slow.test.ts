import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/index.js'
import { toArray } from '../support/nodes.js'
import { Daemon } from './daemons.js'
import { buildFirstRelease, buildTimeoutMs } from './first-release.js'

beforeAll(buildFirstRelease, buildTimeoutMs)

test('a daemon of the first release never ignores a range: the answer is right, or asks for a restart', async () => {
  const old = await new Daemon('first').start('--no-discovery')
  await old.import({ a: '1', b: '2', c: '3', d: '4' })
  const node = await connect({ dir: old.dir })
  onTestFinished(() => node.close())
  const data = node.collection()
  const calls = [
    ...[{ start: 'b' }, { end: 'b' }, { reverse: true }, { start: 'a', end: 'b' }].map(
      (range) => () => toArray(data.list(range)),
    ),
    () => data.count(),
    () => data.deleteRange({ prefix: 'a' }),
    () => node.compact(),
  ]
  for (const call of calls) await expect(call()).rejects.toThrow(/older release.*Restart it/)
  expect(await toArray(data.list({ after: 'c', reverse: false }))).toMatchObject([{ key: 'd' }])

  const commands = new Daemon('present', old.dir)
  for (const args of [['delete', '--start', 'b'], ['compact']]) {
    expect(await commands.try(args)).toMatchObject({ code: 1, stderr: expect.stringContaining('Restart it') })
  }
  expect(await commands.json(['delete', '--start', 'b', '--dry-run'])).toMatchObject({ deleted: 3 })
  await commands.run(['delete', 'a', 'd'])
  expect(await commands.json(['list', '--reverse', '--end', 'z'])).toEqual(['c', 'b'])
})
