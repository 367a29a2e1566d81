import { describe, expect, test } from 'vitest'
import { awkwardKeys, openNode, toArray } from '../../support/nodes.js'
import { bothWays, take } from './both-ways.js'

const placesOf = (items: { collection: string; key: string }[]) => items.map(({ collection, key }) => [collection, key])
const putAll = (data, keys: string[], more = {}) =>
  data.batch(keys.map((key) => ({ op: 'put', key, value: key, ...more })))

describe.each(bothWays)('%s', (_way, start) => {
  test('lists, counts and watches a pattern, through pages of many collections and of many keys', async () => {
    const node = await start()
    const many = Array.from({ length: 2100 }, (_, i) => `k${1000 + i}`)
    const names = Array.from({ length: 270 }, (_, i) => `r/${100 + i}`)
    const keysIn = (name: string) => (name === 'r/101' ? many : name === 'r/102' ? awkwardKeys : ['a', 'b'])
    await Promise.all([...names, 'r', 'other'].map((name) => putAll(node.collection(name), keysIn(name))))
    const all = names.flatMap((name) => keysIn(name).map((key) => [name, key]))

    const across = node.across('r/*')
    expect(placesOf(await toArray(across.list()))).toEqual(all)
    expect(placesOf(await toArray(across.list({ reverse: true })))).toEqual(all.toReversed())
    expect(placesOf(await toArray(across.list({ start: 'b', end: 'c', limit: 2 })))).toEqual([
      ['r/100', 'b'],
      ['r/103', 'b'],
    ])
    expect([await across.count(), await across.count({ prefix: 'b' })]).toEqual([all.length, 268])
    expect((await toArray(node.collections('r/*'))).map(({ name }) => name)).toEqual(names)

    const changes = await take(across.watch({ since: '0' }), all.length)
    expect(new Set(placesOf(changes).map(String))).toEqual(new Set(all.map(String)))
    await node.collection('other').put('no', '')
    await node.collection('r/100').delete('a')
    await node.collection('r/new').put('k', 'v', { ttlMs: 60_000 })
    const later = await take(across.watch({ since: changes.at(-1)!.cursor, keysOnly: true }), 2)
    expect(later).toMatchObject([
      { collection: 'r/100', key: 'a', deleted: true },
      { collection: 'r/new', key: 'k', deleted: false },
    ])
    expect(later.filter((change) => 'value' in change)).toEqual([])
    expect(() => node.across('r*')).toThrow('is not a pattern')
  })

  test('a watcher hears of every expiry once it has heard of the writes, and of a large value', async () => {
    const node = await start()
    const changes = node.across('*').watch()
    const keys = Array.from({ length: 1100 }, (_, i) => `k${i}`)
    await node.collection('big').put('k', Buffer.alloc(2 << 20, 'x'))
    for (const name of ['a', 'b']) await putAll(node.collection(name), keys, { ttlMs: 100 })
    const [expired, sizes] = [new Set<string>(), new Set<number | undefined>()]
    for await (const change of changes) {
      sizes.add(change.value?.length)
      if (change.expired && expired.add(`${change.collection} ${change.key}`).size === 2200) break
    }
    expect(sizes).toContain(2 << 20)
  })

  test('typed JSON goes through batches, updates, watchers and conflicts', async () => {
    const [node, other] = [await start(), await openNode({ discovery: false })]
    const data = node.jsonCollection<{ n: number } | null>('typed')
    const changes = data.watch({ prefix: 'null' })
    await data.batch([{ op: 'put', key: 'null', value: null }])
    expect(await take(changes, 1)).toMatchObject([{ deleted: false, value: null }])
    await Promise.all(Array.from({ length: 12 }, () => data.update('count', (old) => ({ n: (old?.n ?? 0) + 1 }))))
    const entry = await data.getEntry('count')
    expect(entry).toMatchObject({
      value: { n: 12 },
      time: expect.closeTo(Date.now(), -5),
      writer: expect.stringMatching(/^\w{16}$/),
    })
    expect(await data.update('count', () => undefined)).toEqual({ n: 12 })
    await expect(data.update('count', () => Promise.reject(new Error('mine')))).rejects.toThrow('mine')
    expect((await toArray(data.list()))[0]).toEqual(entry)
    await node.collection('typed').update('null', () => null)
    expect(await data.count()).toBe(1)

    await other.jsonCollection('typed').put('count', { n: -1 })
    await node.join(await other.invite())
    await node.sync({ address: (await other.status()).addresses[0] })
    expect(await toArray(node.across('*').conflicts())).toMatchObject([{ collection: 'typed', key: 'count' }])
    const [conflict] = await toArray(data.conflicts())
    expect(conflict.versions.map(({ value }) => value)).toEqual([{ n: -1 }, { n: 12 }])
    await data.resolve(conflict, { n: 11 })
    expect([await data.get('count'), await data.getConflict('count')]).toEqual([{ n: 11 }, undefined])
  })

  test('is closed by being disposed of', async () => {
    const node = await start()
    await node[Symbol.asyncDispose]()
    await expect(node.collection().put('k', 'v')).rejects.toMatchObject({ code: 'CLOSED' })
  })
})
