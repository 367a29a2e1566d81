// Ranges, counts, deletes of many keys and compacting, through `open` and `connect` alike.
import { describe, expect, onTestFinished, test } from 'vitest'
import { runDaemon } from '../../../src/api/daemon.js'
import { connect } from '../../../src/index.js'
import { silentLog } from '../../../src/model/runtime.js'
import { loadSettings } from '../../../src/node/settings/settings.js'
import { MiB } from '../../support/disk.js'
import { openNode, toArray } from '../../support/nodes.js'
import { scratch, until } from '../../support/processes.js'

async function connectToDaemon() {
  const [dir, stop] = [scratch(), new AbortController()]
  const settings = loadSettings(dir, { listen: ['127.0.0.1:0'], api: '127.0.0.1:0', discovery: false })
  const running = runDaemon({ dir, settings, log: silentLog, signal: stop.signal })
  onTestFinished(() => (stop.abort(), running))
  const node = await until(() => connect({ dir }))
  onTestFinished(() => node.close())
  return node
}

const keysOf = async (entries) => (await toArray<{ key: string }>(entries)).map(({ key }) => key)
const putAll = (data, keys: string[], value = 'v') => data.batch(keys.map((key) => ({ op: 'put', key, value })))

describe.each([
  ['open', () => openNode({ discovery: false })],
  ['connect', connectToDaemon],
])('%s', (_name, start) => {
  test('lists and counts a range in either direction', async () => {
    const data = (await start()).collection()
    await putAll(data, ['a', 'b', 'b\0', 'b/1', 'b/2', 'b/3', 'c &+', '\ufffd', '🔑'])
    await data.delete('b/2')
    const cases: [object, string[]][] = [
      [{ start: 'b', end: 'b/3' }, ['b', 'b\0', 'b/1']],
      [{ start: 'b', end: 'b/3', reverse: true }, ['b/1', 'b\0', 'b']],
      [{ reverse: true, limit: 3 }, ['🔑', '\ufffd', 'c &+']],
      [{ reverse: true, after: 'b\0' }, ['b', 'a']],
      [{ reverse: false, start: 'c &+', after: 'a', end: '🔑' }, ['c &+', '\ufffd']],
      [{ prefix: 'b/', start: 'a', end: 'z', reverse: true }, ['b/3', 'b/1']],
      [{ prefix: 'b/', start: 'c' }, []],
      [{ start: 'b', end: 'b' }, []],
      [{ limit: 2 }, ['a', 'b']],
      [{ limit: 0 }, []],
      [{ start: '🔑', limit: Infinity }, ['🔑']],
    ]
    for (const [options, keys] of cases) {
      expect([await keysOf(data.list(options)), await data.count(options)], JSON.stringify(options)).toEqual([
        keys,
        keys.length,
      ])
    }
    expect(await data.count()).toBe(8)
  })

  test('refuses a range that makes no sense', async () => {
    const data = (await start()).collection()
    const mistakes: [object, RegExp][] = [
      [{ start: 'b', end: 'a', reverse: true }, /start "b" is past the end "a"/],
      [{ end: '' }, /end of a range cannot be empty/],
      [{ start: 5 }, /must be a string/],
      [{ start: '\ud800' }, /lone surrogate/],
      [{ reverse: 'false' }, /true or false/],
      [{ limit: -1 }, /at least 1/],
    ]
    for (const [options, message] of mistakes) {
      await expect(toArray(data.list(options))).rejects.toThrow(message)
      await expect(data.count(options)).rejects.toThrow(message)
    }
  })

  test('deletes a prefix, a range or all, and counts first if asked', async () => {
    const node = await start()
    const [data, other] = [node.collection(), node.collection('other')]
    for (const one of [data, other]) await putAll(one, ['a', 'b/1', 'b/2', 'b0', 'c', 'd', 'e'])
    expect(await data.deleteRange({ prefix: 'b/', dryRun: true })).toBe(2)
    expect(await data.deleteRange({ all: true, dryRun: true })).toBe(7)
    expect(await data.deleteRange({ prefix: 'b/' })).toBe(2)
    expect(await data.deleteRange({ start: 'b', end: 'd' })).toBe(2)
    expect(await keysOf(data.list())).toEqual(['a', 'd', 'e'])
    expect(await data.deleteRange({ all: true })).toBe(3)
    expect([await data.count(), await other.count()]).toEqual([0, 7])
    expect(await node.collection('none').deleteRange({ all: true })).toBe(0)
    expect(Object.keys((await node.status()).collections)).not.toContain('none')
  })

  test('deletes nothing when the selection is empty, missing or misspelt', async () => {
    const data = (await start()).collection()
    await putAll(data, ['a', 'b'])
    const empty = [undefined, null, 'a', {}, { prefix: '' }, { prefix: undefined }, { prefix: null }, { all: false }]
    const unclear = [{ start: '', end: 'z' }, { start: 'a', end: '' }, { all: 'no' }, { all: true, prefix: 'a' }]
    const misspelt = [
      { start: 'a', ned: 'b' },
      { all: true, dryrun: true },
      { all: true, dryRun: null },
    ]
    for (const options of [...empty, ...unclear, ...misspelt]) {
      await expect(data.deleteRange(options as never)).rejects.toMatchObject({ code: 'INVALID_INPUT' })
    }
    await expect(data.deleteRange({ all: true, signal: AbortSignal.abort() })).rejects.toThrow(/abort/)
    expect(await data.count()).toBe(2)
  })

  test('compact gives the space of deleted values back', async () => {
    const node = await start()
    await putAll(node.collection(), ['gone', 'kept'], 'x'.repeat(MiB))
    await node.collection().delete('gone')
    const { bytesBefore, bytesAfter } = await node.compact()
    expect(bytesAfter).toBeLessThan(Math.min(bytesBefore + 1, 1.1 * MiB))
    expect(await node.collection().getText('kept')).toBe('x'.repeat(MiB))
  })
})
