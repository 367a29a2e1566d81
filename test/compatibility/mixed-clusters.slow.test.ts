import { beforeAll, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { limits } from '../../src/model/limits.js'
import { until } from '../support/processes.js'
import { Daemon } from './daemons.js'
import { buildFirstRelease, buildTimeoutMs } from './first-release.js'

beforeAll(buildFirstRelease, buildTimeoutMs)

const memberAt = async (node: Daemon, { info }: Daemon) =>
  (await node.call('GET', '/v1/members')).find(({ peerId }) => peerId === info.peerId)

test.each([
  ['first', 'present'],
  ['present', 'first'],
] as const)('a founder of the %s release works with members of the %s', async (own, other) => {
  const founder = await new Daemon(own).start()
  await Promise.all(['site/a', 'site/*', 'private'].map((name) => founder.put(name, 'early')))
  const [writer, reader, confined] = await Promise.all([
    founder.admit(other),
    founder.admit(other, { role: 'reader' }),
    founder.admit(other, { collections: ['site/*'] }),
  ])
  await Promise.all([writer.receives('private', 'early'), reader.receives('private', 'early')])
  await confined.receives('site/*', 'early')

  await Promise.all([founder.put('site/a', 'down'), writer.put('site/a', 'up'), confined.put('site/*', 'literal')])
  await Promise.all([writer.receives('site/a', 'down'), founder.receives('site/a', 'up')])
  await Promise.all([reader.receives('site/a', 'up'), reader.receives('site/*', 'literal')])
  await expect(reader.put('site/a', 'no')).rejects.toThrow(/NOT_ALLOWED/)
  await expect(confined.put('site/a', 'no')).rejects.toThrow(/NOT_ALLOWED/)
  expect(await confined.collections()).toEqual(['site/*'])

  await founder.run(['revoke', writer.info.peerId])
  await until(async () => expect((await writer.status()).problems).toMatchObject([{ code: 'REVOKED' }]))
  await until(async () => expect(await memberAt(reader, writer)).toMatchObject({ revoked: true }))
  await founder.put('private', 'late')
  await reader.receives('private', 'late')
  expect(await writer.holds('private', 'late')).toBe(false)
})

test('names, narrowed lists and patterns in "subscribe" work beside the first release', async () => {
  const founder = await new Daemon('present').start('--name', 'hub')
  const old = await founder.admit('first')
  await Promise.all(['site/a', 'other'].map((name) => old.put(name, 'early')))
  const picky = await founder.admit('present', {}, '--subscribe', 'site/*', '--name', 'picky')
  await picky.receives('site/a', 'early')
  expect(await memberAt(founder, old)).toMatchObject({ name: null, protocol: 1, release: null })

  await founder.run(['grant', old.info.peerId, '--name', 'old', '--write', 'site/a'])
  await until(async () => expect(await memberAt(picky, old)).toMatchObject({ name: 'old', write: ['site/a'] }))
  await until(async () => expect(await memberAt(old, old)).toMatchObject({ role: 'writer', collections: ['site/a'] }))
  expect((await founder.status()).minProtocol).toBe(1)

  // A new link agrees on the collections that are held by then.
  await founder.stop()
  await old.put('site/a', 'direct')
  expect(await picky.json(['sync', old.address])).toMatchObject({ inSync: true })
  expect([await picky.holds('site/a', 'direct'), await picky.collections()]).toEqual([true, ['site/a']])
})

test('patterns and admins are refused while a member is old; by force it is left out, until it is upgraded', async () => {
  const founder = await new Daemon('present').start()
  const old = await founder.admit('first')
  const { peerId } = old.info
  await old.put('default', 'before')
  await founder.receives('default', 'before')
  for (const terms of [{ write: ['readings/{name}'] }, { admin: true }]) {
    await expect(founder.call('POST', '/v1/invites', terms)).rejects.toThrow(RegExp(`UPGRADE_NEEDED.*${peerId}`))
  }
  await expect(founder.run(['grant', peerId, '--read', 'site/*'])).rejects.toThrow(RegExp(`${peerId}.*--force`))
  expect((await founder.status()).minProtocol).toBe(1)
  const earlier = (await founder.call('POST', '/v1/invites', {})).ticket

  const ticket = await founder.invite('--write', 'readings/{name}', '--force')
  expect(ticket).toMatch(/^peelsync2_/)
  const joiner = new Daemon('first')
  await expect(joiner.run(['join', ticket])).rejects.toThrow(/newer release. Upgrade peelsync/)
  await expect(joiner.run(['join', earlier])).rejects.toThrow(/refused the ticket/)
  await Promise.all([old.put('default', 'cut-off'), founder.put('default', 'missed')])
  await expect(old.run(['sync', founder.address])).rejects.toThrow(/wire protocol/)
  await expect(founder.run(['sync', old.address])).rejects.toThrow(/speaks wire protocol version 1/)
  expect((await founder.status()).problems).toContainEqual({
    code: 'OUTDATED',
    message: expect.stringContaining(peerId),
  })
  expect([await founder.holds('default', 'cut-off'), await old.holds('default', 'missed')]).toEqual([false, false])

  await old.upgrade()
  await Promise.all([founder.receives('default', 'cut-off'), old.receives('default', 'missed')])
  await until(async () => expect((await founder.status()).problems).toEqual([]))
  expect((await old.status()).minProtocol).toBe(2)
})

test('a collection more than the first release can hold is refused while a member runs it', async () => {
  const founder = await new Daemon('present').start()
  const old = await founder.admit('first')
  await Promise.all([old.stop(), founder.stop()])
  const node = await open({ dir: founder.dir, live: false })
  try {
    const put = (i: number) => node.collection(`c${i}`).put('k', 'v')
    const results = await Promise.allSettled(
      Array.from({ length: limits.maxCollectionsInProtocol1 + 1 }, (_, i) => put(i)),
    )
    const reason = { code: 'UPGRADE_NEEDED', message: expect.stringContaining(old.info.peerId) }
    expect(results.filter(({ status }) => status === 'rejected')).toMatchObject([{ reason }])
    await put(0)
    await node.upgrade({ force: true })
    await put(limits.maxCollectionsInProtocol1)
  } finally {
    await node.close()
  }
})

test('a rolling upgrade under steady writes loses none, and ends in a cluster that can use patterns', async () => {
  const founder = await new Daemon('first').start()
  const nodes = [founder, ...(await Promise.all([founder.admit('first'), founder.admit('first')]))]
  const acknowledged = nodes.map((): string[] => [])
  const stop = new AbortController()
  const writing = nodes.map(async (node, i) => {
    for (let n = 0; !stop.signal.aborted; n++) {
      // A write is tried again while its daemon is away.
      await until(() => node.put('default', `${i}-${n}`))
      acknowledged[i].push(`${i}-${n}`)
    }
  })
  const writesFlow = async () => {
    const marks = acknowledged.map(({ length }) => length)
    await until(() => expect(acknowledged.every(({ length }, i) => length > marks[i])).toBe(true))
    await Promise.all(nodes.flatMap((node) => marks.map((mark, i) => node.receives('default', acknowledged[i][mark]))))
  }
  try {
    await writesFlow()
    for (const node of [nodes[1], founder, nodes[2]]) {
      await node.upgrade()
      await writesFlow()
    }
    const pattern = { write: ['readings/{name}'] }
    const { ticket } = await until(() => founder.call('POST', '/v1/invites', pattern))
    expect(ticket).toMatch(/^peelsync2_/)
    await writesFlow()
  } finally {
    stop.abort()
    await Promise.allSettled(writing)
  }
  const keys = acknowledged.flat().sort()
  for (const node of nodes) {
    await until(async () => expect((await node.status()).collections.default.keys).toBe(keys.length))
    expect((await node.run(['list'])).trim().split('\n')).toEqual(keys)
    expect(await node.status()).toMatchObject({ minProtocol: 2, problems: [] })
  }
})
