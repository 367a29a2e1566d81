import { closeSync, openSync, readFileSync, writeSync } from 'node:fs'
import { afterEach, expect, test, vi } from 'vitest'
import { noBytes } from '../../../src/model/bytes.js'
import type { Version } from '../../../src/model/version.js'
import { storeProblems } from '../../../src/node/status/store-problems.js'
import { closeAll, MemoryLink, pair, range, Replica, standardKey } from '../../support/pair.js'

afterEach(closeAll)

const clock = range(0, 6).map((i) => ({ writer: `writer-${i}`, time: 1_700_000_000_000 + i }))
const theirs: Version = { key: 'k', value: Buffer.from('theirs'), author: clock[0].writer, clock, extensions: noBytes }
const valuesAt = ({ store }: Replica, key = 'k') =>
  store.records.ofKey(store.collection('default'), key).map(({ version }) => version.value?.toString() ?? null)

test('whichever byte of a record has a flipped bit, a write over it supersedes the record itself', async () => {
  const a = new Replica('a')
  await a.receive([theirs])
  const [bodyBytes] = a.db.aggregate<[number]>('SELECT length(body) FROM versions')
  const versions = range(0, bodyBytes).map((at) => ({ ...theirs, key: `k${at}` }))
  await a.receive(versions)
  for (const [at, { key }] of versions.entries()) {
    const [body] = a.db.aggregate<[Buffer]>('SELECT body FROM versions WHERE key = ?', Buffer.from(key))
    body[at] ^= 1 << (at % 8)
    a.db.run('UPDATE versions SET body = ? WHERE key = ?', body, Buffer.from(key))
  }
  await a.write(versions.map(({ key }) => ({ key, value: null })))
  for (const { version } of a.stored().slice(1)) {
    expect(version.clock.filter(({ writer }) => writer !== version.author)).toEqual(clock)
  }
  expect([a.stored().length, a.store.damage.any]).toEqual([bodyBytes + 1, false])
})

test.each([null, 'mine'])(
  'a write (%s) over a record whose clock is lost holds when that record returns',
  async (value) => {
    const [first, b] = await pair(0)
    await Promise.all([first.receive([theirs]), b.receive([theirs])])
    first.db.exec('UPDATE versions SET body = zeroblob(length(body))')
    await first.put('k', value)
    const a = new Replica('restarted', { copyOf: first, binding: first.name })
    const link = new MemoryLink(a, b)
    await link.sync()
    await vi.waitFor(() => expect(valuesAt(a)).toEqual([value]), { timeout: 60_000 })
    await link.sync()
    expect(valuesAt(b)).toEqual([value])
  },
)

test('neither a condition nor a baseline passes over a damaged record', async () => {
  const a = new Replica('a')
  await a.receive([theirs])
  a.db.exec("UPDATE versions SET body = CAST(substr(body, 1, length(body) - 1) || '!' AS BLOB)")
  await expect(a.write([{ key: 'k', value: noBytes, ifVersion: null }])).rejects.toMatchObject({ code: 'DAMAGED' })
  await a.loadBaseline([{ key: 'k', value: noBytes }])
  expect(a.store.damage.any).toBe(true)
})

test('a zeroed page fails only the reads and writes that reach it, and is listed as a problem', async () => {
  const [original] = await pair(400)
  await original.put('k', 'v', 'other')
  const a = new Replica('copy', { copyOf: original })
  const { db } = a
  const victim = standardKey(200)
  const at = readFileSync(db.path).indexOf(original.valueOf(victim)!)
  const file = openSync(db.path, 'r+')
  writeSync(file, Buffer.alloc(4096), 0, 4096, at - (at % 4096))
  closeSync(file)
  db.exec('PRAGMA shrink_memory')

  for (let i = 0; i < 2; i++) {
    expect(() => a.valueOf(victim)).toThrow(/damaged/)
    expect([a.valueOf(standardKey(0)), valuesAt(a, 'absent')]).toEqual([original.valueOf(standardKey(0)), []])
    const together = await Promise.allSettled([a.put('k', `${i}`, 'other'), a.put(victim, 'v'), a.put('new', `${i}`)])
    expect(together.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled'])
    expect([a.valueOf('k', 'other')?.toString(), valuesAt(a, 'new')]).toEqual([`${i}`, [`${i}`]])
  }
  expect(storeProblems(a.store)).toEqual([{ code: 'DAMAGED', message: expect.stringContaining('verify --repair') }])
})
