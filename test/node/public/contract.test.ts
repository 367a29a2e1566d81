// One suite for both ways into a node: `open` in this process, and `connect` to a daemon.
import { randomBytes } from 'node:crypto'
import { describe, expect, onTestFinished, test } from 'vitest'
import { runDaemon } from '../../../src/api/daemon.js'
import { AccessError, connect, InputError, VersionMismatchError } from '../../../src/index.js'
import { silentLog } from '../../../src/model/runtime.js'
import { loadSettings } from '../../../src/node/settings/settings.js'
import { awkwardKeys, openNode, toArray } from '../../support/nodes.js'
import { foundWithOutdated } from '../../support/outdated.js'
import { scratch, until } from '../../support/processes.js'

async function connectToDaemon(dir = scratch()) {
  const stop = new AbortController()
  const settings = loadSettings(dir, { listen: ['127.0.0.1:0'], api: '127.0.0.1:0' })
  const running = runDaemon({ dir, settings, log: silentLog, signal: stop.signal })
  onTestFinished(() => (stop.abort(), running))
  const node = await until(() => connect({ dir }))
  onTestFinished(() => node.close())
  return node
}

const keysOf = async (entries) => (await toArray<{ key: string }>(entries)).map((entry) => entry.key)

describe.each([
  ['open', (dir?: string) => openNode({ dir })],
  ['connect', connectToDaemon],
])('%s', (_name, start) => {
  test('stores text, bytes and JSON, and keeps collections apart', async () => {
    const node = await start()
    const data = node.collection()
    await data.put('text', '\ufeffgrüße')
    await data.put('bytes', Uint8Array.of(0, 255, 254))
    await data.put('empty', '')
    await data.putJson('json', { a: [1, null] })

    expect(await data.getText('text')).toBe('\ufeffgrüße')
    expect([...(await data.get('bytes'))!]).toEqual([0, 255, 254])
    expect(await data.get('empty')).toHaveLength(0)
    expect(await data.getJson('json')).toEqual({ a: [1, null] })
    expect(await data.get('missing')).toBeUndefined()
    expect(await node.collection('other').get('text')).toBeUndefined()
    await expect(data.getText('bytes')).rejects.toThrow(/not UTF-8/)
    await expect(data.getJson('text')).rejects.toThrow(/not JSON/)
    await data.delete('text')
    expect(await data.get('text')).toBeUndefined()
  })

  test('stores what a buffer held at the call', async () => {
    const data = (await start()).collection()
    const buffer = Buffer.from('first')
    const written = data.put('k', buffer)
    buffer.fill('x')
    await written
    expect(await data.getText('k')).toBe('first')
  })

  test('takes any Unicode string as a key or a collection name', async () => {
    const node = await start()
    for (const name of awkwardKeys) {
      const data = node.collection(name)
      await data.put(name, name)
      expect(await data.getText(name)).toBe(name)
      expect(await keysOf(data.list({ prefix: name }))).toEqual([name])
    }
    expect(Object.keys((await node.status()).collections).sort()).toEqual([...awkwardKeys, 'default'].sort())
  })

  test('refuses bad input by name, at the limit plus one, and changes nothing', async () => {
    const data = (await start()).collection()
    const largest = randomBytes(16 * 1024 * 1024)
    await data.put('é'.repeat(2048), largest)
    expect(largest.equals((await data.get('é'.repeat(2048)))!)).toBe(true)

    await expect(data.put(`${'é'.repeat(2048)}x`, '')).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' })
    await expect(data.put('k', Buffer.alloc(largest.length + 1))).rejects.toThrow(/16 MiB/)
    await expect(data.put('', 'v')).rejects.toThrow(InputError)
    await expect(data.put('\ud800', 'v')).rejects.toThrow(/lone surrogate/)
    await expect(data.put('k', '\udc00')).rejects.toThrow(/lone surrogate/)
    await expect(data.put('k', 5 as never)).rejects.toThrow(/putJson/)
    await expect(data.putJson('k', undefined)).rejects.toThrow(InputError)
    await expect(toArray(data.list({ prefix: '\ud800' }))).rejects.toThrow(/lone surrogate/)
    expect(await keysOf(data.list())).toHaveLength(1)
  })

  test('lists in UTF-8 byte order, across pages, by prefix, from a key and up to a limit', async () => {
    const data = (await start()).collection()
    const many = Array.from({ length: 5000 }, (_, i) => `n/${String(i).padStart(4, '0')}`)
    await data.batch([...many, 'z', '\uffff', '😀'].map((key) => ({ op: 'put', key, value: key })))
    await data.batch(many.slice(100, 4500).map((key) => ({ op: 'delete', key })))
    const left = [...many.slice(0, 100), ...many.slice(4500)]

    expect(await keysOf(data.list())).toEqual([...left, 'z', '\uffff', '😀'])
    expect(await keysOf(data.list({ prefix: 'n/' }))).toEqual(left)
    expect(await keysOf(data.list({ after: 'n/0097', limit: 4 }))).toEqual(['n/0098', 'n/0099', 'n/4500', 'n/4501'])
    expect(await keysOf(data.list({ limit: 0 }))).toEqual([])
    await expect(toArray(data.list({ signal: AbortSignal.abort(new Error('enough')) }))).rejects.toThrow('enough')
  })

  test('writes on a condition, and a batch wholly or not at all', async () => {
    const data = (await start()).collection()
    const first = await data.put('k', '1', { ifVersion: null })
    expect((await data.getEntry('k'))!.version).toBe(first)
    await expect(data.put('k', '2', { ifVersion: null })).rejects.toThrow(VersionMismatchError)

    const racers = await Promise.allSettled(['a', 'b', 'c'].map((value) => data.put('k', value, { ifVersion: first })))
    expect(racers.filter((result) => result.status === 'fulfilled')).toHaveLength(1)

    const stale = data.batch([
      { op: 'put', key: 'a', value: 'never' },
      { op: 'delete', key: 'k', ifVersion: first },
    ])
    await expect(stale).rejects.toMatchObject({ code: 'VERSION_MISMATCH' })
    expect(await keysOf(data.list())).toEqual(['k'])
    await data.delete('k')
    await data.put('k', 'again', { ifVersion: null })
  })

  test('watches from the moment of the call, resumes from a cursor, and stops on abort and on close', async () => {
    const node = await start()
    const data = node.collection()
    await data.put('roof/old', '0')
    const stop = new AbortController()
    const changes = data.watch({ prefix: 'roof/', signal: stop.signal })[Symbol.asyncIterator]()
    await data.put('roof/a', '1')
    await data.put('cellar/a', '2')
    const first = (await changes.next()).value
    expect([first.key, first.text(), first.deleted]).toEqual(['roof/a', '1', false])
    await data.delete('roof/old')
    expect((await changes.next()).value).toMatchObject({ key: 'roof/old', value: null, deleted: true })
    const waiting = changes.next()
    stop.abort(new Error('enough'))
    await expect(waiting).rejects.toThrow('enough')

    await expect(toArray(data.watch({ since: 'nonsense' }))).rejects.toMatchObject({ code: 'INVALID_INPUT' })
    await expect(toArray(data.watch({ since: '000000000000-1' }))).rejects.toMatchObject({ code: 'STALE_CURSOR' })
    const resumed = data.watch({ since: first.cursor })[Symbol.asyncIterator]()
    expect([(await resumed.next()).value.key, (await resumed.next()).value.key]).toEqual(['cellar/a', 'roof/old'])
    const last = resumed.next()
    await node.close()
    expect((await last).done).toBe(true)
    await expect(data.get('k')).rejects.toMatchObject({ code: 'CLOSED' })
  })

  test('syncs with a member, shows the conflict, and resolves it everywhere', async () => {
    const node = await start()
    const other = await openNode({ live: false })
    await node.collection().put('k', 'here')
    await other.collection().put('k', Uint8Array.of(255))
    expect(await other.join(await node.invite())).toMatchObject({ role: 'writer', alreadyMember: false })
    expect(await other.sync({ dryRun: true })).toMatchObject({ inSync: false, toSend: 1, toReceive: 1 })
    const seenBefore = (await node.collection().getEntry('k'))!.version
    await other.sync()

    const [conflict] = await toArray(node.collection().conflicts())
    expect(conflict.versions.map(({ value }) => Buffer.from(value!).toString('hex')).sort()).toEqual(['68657265', 'ff'])
    expect(await other.collection().getConflict('k')).toEqual(conflict)
    await expect(node.collection().put('k', 'blind', { ifVersion: seenBefore })).rejects.toThrow(VersionMismatchError)
    await node.collection().resolve(conflict, 'settled')
    await other.sync()
    expect(await other.collection().getEntry('k')).toMatchObject({ value: Buffer.from('settled'), conflict: false })
    expect(await node.collection().getConflict('k')).toBeUndefined()
  })

  test('joins while running, waits for sync, and as a reader takes no writes', async () => {
    const node = await start()
    const founder = await openNode()
    await expect(node.waitForSync({ timeoutMs: 1 })).rejects.toThrow(/No peer is linked/)
    await founder.collection().put('k', 'v')
    await node.join(await founder.invite({ role: 'reader' }))
    await node.waitForSync()

    expect(await node.collection().getText('k')).toBe('v')
    expect(await node.sync()).toMatchObject({ inSync: true, roundTrips: 1, methods: [] })
    expect((await node.members()).map(({ role, self }) => [role, self]).sort()).toEqual([
      ['reader', true],
      ['writer', false],
    ])
    await expect(node.collection().put('k', 'mine')).rejects.toThrow(AccessError)
    await expect(node.invite()).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
    expect(await node.verify()).toMatchObject({ ok: true, checked: 1 })
  })

  test('admits named devices by one ticket, changes their rights in place, and tells which is silent', async () => {
    const hub = await start()
    const ticket = await hub.invite({ uses: 2, write: ['readings/{name}'], read: ['firmware'] })
    const [awake, asleep] = [await openNode({ listen: [] }), await openNode({ listen: [], live: false })]
    await asleep.join(ticket, { name: 'asleep' })
    expect(await awake.join(ticket, { name: 'awake' })).toMatchObject({ write: ['readings/awake'], read: ['firmware'] })
    await awake.collection('readings/awake').put('k', 'v')
    await awake.waitForDelivery()
    await hub.collection('firmware').put('k', 'v')

    const namesOf = async (options) => (await hub.members(options)).map(({ name }) => name)
    expect(await namesOf({ silentForMs: 0 })).toEqual(['asleep'])
    await asleep.sync()
    expect(await namesOf({ silentForMs: 3_600_000 })).toEqual([])
    expect(await namesOf({ silentForMs: Infinity })).toEqual([])
    await asleep.close()
    await until(async () => expect((await hub.status()).totals.connected).toBe(1))
    const short = await hub.status({ maxCollections: 1, maxPeers: 1 })
    expect([Object.keys(short.collections), short.peers.map(({ name }) => name)]).toEqual([['default'], ['awake']])
    expect(short.totals).toMatchObject({ collections: 2, keys: 2, peers: 2, missing: 1 })
    expect((await hub.status({ maxPeers: Infinity })).peers).toHaveLength(2)

    expect(await hub.grant('awake', { read: ['readings/*'] })).toMatchObject({ role: 'reader', read: ['readings/*'] })
    await until(async () => expect((await awake.status()).write).toEqual([]))
    await expect(awake.collection('readings/awake').put('k', 'more')).rejects.toThrow(AccessError)
    await hub.revoke('asleep')
    expect((await hub.members()).filter(({ revoked }) => revoked)).toMatchObject([{ name: 'asleep' }])
  })

  test('joins under a name as an admin, and names the writers of a conflict', async () => {
    const node = await start()
    const founder = await openNode({ name: 'office' })
    await Promise.all([node.collection().put('k', 'here'), founder.collection().put('k', 'there')])
    const joined = await node.join(await founder.invite({ admin: true }), { name: 'hub' })
    expect(joined).toMatchObject({ name: 'hub', admin: true })
    await node.sync()
    const { versions } = (await node.collection().getConflict('k'))!
    expect(new Set(versions.map(({ member }) => member))).toEqual(new Set(['hub', 'office']))
    expect(await node.invite({ name: 'pump', read: ['firmware'] })).toMatch(/^peelsync2_/)
    await expect(node.invite({ admin: true })).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  })

  test('refuses bad names, patterns and counts, and changes nothing', async () => {
    const node = await start()
    const { peerId, name } = await node.status()
    const calls = [
      () => node.invite({ write: ['readings*'] }),
      () => node.invite({ read: ['{host}'] }),
      () => node.invite({ write: [] }),
      () => node.invite({ name: 'Pump' }),
      () => node.invite({ name: 'pump', uses: 2, write: ['a/*'] }),
      () => node.invite({ role: 'reader', write: ['a/*'] }),
      () => node.invite({ admin: true, read: ['a'] }),
      () => node.grant(peerId, {}),
      () => node.grant(peerId, { name: '../x' }),
      () => node.grant(peerId, { writes: ['a'] } as never),
      () => node.status({ maxPeers: -1 }),
      () => node.members({ silentForMs: NaN }),
    ]
    for (const call of calls) await expect(call(), String(call)).rejects.toMatchObject({ code: 'INVALID_INPUT' })
    await expect(node.grant('nobody', { read: ['a'] })).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect(await node.status()).toMatchObject({ name, minProtocol: 1 })
  })

  test('upgrades a cluster with an outdated member only by force', async () => {
    const dir = scratch()
    await foundWithOutdated(dir, ['old-1'])
    const node = await start(dir)
    const refusal = { code: 'UPGRADE_NEEDED', message: expect.stringContaining('old-1') }
    await expect(node.upgrade()).rejects.toMatchObject(refusal)
    await expect(node.invite({ write: ['a/*'] })).rejects.toMatchObject(refusal)
    await expect(node.grant('old-1', { admin: true })).rejects.toMatchObject(refusal)
    await node.upgrade({ force: true })
    expect(await node.status()).toMatchObject({ minProtocol: 2, problems: [{ code: 'OUTDATED' }] })
  })
})
