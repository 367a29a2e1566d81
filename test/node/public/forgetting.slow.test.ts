import { describe, expect, test } from 'vitest'
import { openNode, toArray } from '../../support/nodes.js'
import { until } from '../../support/processes.js'
import { bothWays, take } from './both-ways.js'

const hourMs = 3_600_000
const inAnHour = () => expect.closeTo(Date.now() + hourMs, -5)

describe.each(bothWays)('%s', (_way, start) => {
  test('a lifetime shows on every read, is cleared by a put without one, and ends in an event', async () => {
    const data = (await start()).collection()
    const changes = data.watch({ prefix: 'brief' })
    await data.put('a', '1', { ttlMs: hourMs })
    await data.batch([{ op: 'put', key: 'b', value: '2', ttlMs: hourMs }])
    expect(await data.getEntry('a')).toMatchObject({ expiresAt: inAnHour() })
    await data.put('a', '1')
    expect((await toArray(data.list())).map(({ expiresAt }) => expiresAt)).toEqual([undefined, inAnHour()])

    await data.putJson('brief', 1, { ttlMs: 50 })
    for await (const change of changes) {
      if (!change.deleted) continue
      expect(change).toMatchObject({ key: 'brief', expired: true, value: null })
      break
    }
    expect([await data.get('brief'), await data.count()]).toEqual([undefined, 2])
  })

  test('a collection tells its greatest age, and a typed one is watched for keys from a cursor', async () => {
    const node = await start()
    await node.retain('a/*', { maxAgeMs: hourMs })
    await node.retain('a/1', { keepDeletesMs: 1000 })
    expect(await node.collection('a/1').keeping()).toEqual({ maxAgeMs: hourMs, sendOnly: false })
    expect(await node.collection('a').keeping()).toEqual({ maxAgeMs: null, sendOnly: false })

    const typed = node.jsonCollection<number>()
    await typed.put('before', 1)
    const since = await typed.cursor()
    await typed.put('after', 2)
    const [change] = await take(typed.watch({ since, keysOnly: true }), 1)
    expect([change.key, change.deleted, 'value' in change]).toEqual(['after', false, false])
  })

  test('bad lifetimes and policies are refused, and change nothing', async () => {
    const node = await start()
    const data = node.collection()
    const calls = [
      ...[0, -1, 1.5, NaN, '1h', null].map((ttlMs) => () => data.put('k', 'v', { ttlMs } as never)),
      () => data.batch([{ op: 'delete', key: 'k', ttlMs: 5 } as never]),
      ...[{}, { maxAgeMs: 999 }, { maxAgeMs: Infinity }, { maxAge: 5000, keepDeletesMs: 5000 }, undefined].map(
        (options) => () => node.retain('*', options as never),
      ),
      ...['a*', '', 'a/{name}'].map((pattern) => () => node.retain(pattern, { maxAgeMs: hourMs })),
    ]
    for (const call of calls) await expect(call()).rejects.toMatchObject({ code: 'INVALID_INPUT' })
    await expect(node.closeWriter('*', 'nobody')).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect([await node.retention(), await data.count()]).toEqual([[], 0])
  })

  test('tombstones go by the policy, which outlasts a new identity, and a cursor from before them is stale', async () => {
    const node = await start()
    const data = node.collection('a/1')
    await node.retain('a/*', { maxAgeMs: 'forever' })
    const policy = [{ pattern: 'a/*', keepDeletesMs: 1000, maxAgeMs: 'forever' }]
    expect(await node.retain('a/*', { keepDeletesMs: 1000 })).toEqual(policy)
    await node.resetIdentity()
    expect([await node.retention(), (await node.status()).retention]).toEqual([policy, policy])

    await data.batch(['gone', 'kept'].map((key) => ({ op: 'put', key, value: '' })))
    const [{ cursor: since }] = await take(data.watch({ since: '0' }), 1)
    await data.delete('gone')
    await until(async () => expect((await node.status()).totals).toMatchObject({ tombstones: 0, versions: 1 }))
    for (const source of [data, node.across('a/*')]) {
      await expect(take(source.watch({ since }), 1)).rejects.toMatchObject({ code: 'STALE_CURSOR' })
      expect(await take(source.watch({ since: '0' }), 1)).toMatchObject([{ key: 'kept' }])
    }
  })

  test('a stale node sets aside what was deleted and forgotten, and can restore or clear it', async () => {
    const [stale, hub] = [await start(), await openNode({ discovery: false })]
    const [address] = (await hub.status()).addresses
    await hub.retain('*', { keepDeletesMs: 1000 })
    await hub.collection().batch(['..', 'b', 'c'].map((key) => ({ op: 'put', key, value: `was ${key}` })))
    await stale.join(await hub.invite())
    await stale.sync({ address })
    await stale.pause()
    await hub.collection().deleteRange({ all: true })
    await until(async () => expect((await hub.status()).totals.versions).toBe(0))
    await stale.resume()
    expect(await stale.sync({ address })).toMatchObject({ inSync: true, dropped: 3 })

    const data = stale.collection()
    expect((await toArray(stale.dropped())).map(({ key }) => key).sort()).toEqual(['..', 'b', 'c'])
    expect([String(await data.getDropped('..')), await data.getDropped('x')]).toEqual(['was ..', undefined])
    await data.restoreDropped('..')
    await data.put('b', 'new')
    await expect(data.restoreDropped('b')).rejects.toMatchObject({ code: 'VERSION_MISMATCH' })
    expect([await stale.clearDropped(), await toArray(stale.dropped())]).toEqual([2, []])
    await stale.sync({ address })
    expect((await toArray(hub.collection().list())).map((entry) => entry.text())).toEqual(['was ..', 'new'])
  })
})

test('a conflict whose other side has expired is not counted', async () => {
  const [a, b] = [await openNode({ discovery: false }), await openNode({ discovery: false })]
  await b.join(await a.invite())
  await a.retain('*', { keepDeletesMs: hourMs })
  await a.collection().batch([1, hourMs].map((ttlMs) => ({ op: 'put', key: `${ttlMs}`, value: 'a', ttlMs })))
  await b.collection().batch([1, hourMs].map((key) => ({ op: 'put', key: `${key}`, value: 'b' })))
  await b.sync({ address: (await a.status()).addresses[0] })
  expect((await a.status()).totals).toMatchObject({ versions: 4, keys: 2, conflicts: 1 })
  expect(await toArray(a.collections())).toMatchObject([{ conflicts: 1 }])
  const [{ versions }] = await toArray(a.collection().conflicts())
  expect(versions.flatMap(({ expiresAt }) => expiresAt ?? [])).toEqual([inAnHour()])
})
