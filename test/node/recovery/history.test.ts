// Damage in a store that forgets. test/faults/history-sweep.ts does the same with flipped bits.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest'
import { backUp, restore } from '../../../src/node/recovery/backup.js'
import { salvage } from '../../../src/node/recovery/salvage.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { openDatabase } from '../../../src/store/sqlite/schema.js'
import { clearDamagedRows } from '../../../src/store/tables/books.js'
import { scratch } from '../../support/processes.js'
import { copyPair, Forgetful, hourMs, live, makePair, put, repaired, skip, takeOverClocks } from './forgetful.js'

const original = mkdtempSync(join(tmpdir(), 'peelsync-'))
let putClocksBack: () => void
beforeAll(async () => {
  putClocksBack = takeOverClocks()
  await makePair(original)
})
afterAll(() => {
  putClocksBack()
  rmSync(original, { recursive: true })
})
let startMs: number
beforeEach(() => void (startMs = skip(0)))
afterEach(() => void skip(startMs - skip(0)))

function closedLater(node: Forgetful) {
  onTestFinished(() => node.close())
  return node
}

/** Folder `a`, closed, after `sql` has changed its rows; and its peer, open. */
async function damagedBy(sql: string) {
  const [dir, peerDir] = copyPair(original, scratch())
  const db = openDatabase(join(dir, 'store.db'), 'write')
  db.exec(sql)
  db.close()
  return { dir, peer: closedLater(await Forgetful.open(peerDir)) }
}

const opened = async (dir: string) => closedLater(await Forgetful.open(dir))
const spoil = (key: string) =>
  `UPDATE versions SET body = CAST(substr(body, 1, length(body) - 1) || '!' AS BLOB) WHERE key = CAST('${key}' AS BLOB)`
const rowOf = (key: string) => `(SELECT seq FROM versions WHERE key = CAST('${key}' AS BLOB))`
const notUtf8 = `CAST(x'ff' AS TEXT)`
const leftHoursOf = (node: Forgetful, key: string) =>
  node.store.history.leftMsOf(node.stored('deletes').find(({ version }) => version.key === key)!)! / hourMs

async function expectAllLiveOn(...nodes: Forgetful[]) {
  for (const node of nodes) await node.forget()
  await nodes[0].syncWith(nodes[1])
  for (const node of nodes) expect(node.living()).toEqual(expect.arrayContaining(live))
}

test('undamaged, the pair has forgotten a tombstone, and goes on to forget all but the live values', async () => {
  const { dir, peer } = await damagedBy('')
  const a = await opened(dir)
  expect(a.stored('deletes').map(({ version }) => version.key)).not.toContain('deleted')
  expect(a.ledgerOf('deletes').covers('horizon', a.stored('deletes')[0].version.clock)).toBe(true)
  skip(2 * hourMs)
  await expectAllLiveOn(a, peer)
  expect([a.living(), peer.living(), (await inspect(a.folder.db.path, undefined)).fault]).toEqual([
    live,
    live,
    undefined,
  ])
})

test.each([
  ['ledgers', `UPDATE ledgers SET collection = 9 WHERE collection = 2 AND length(writer) = 0`],
  ['ledgers', `UPDATE ledgers SET entry = ${notUtf8} WHERE collection = 2`],
  ['pauses', `UPDATE pauses SET until = ${notUtf8}`],
  ['dots', `UPDATE dots SET born = born - 30000000 WHERE seq = ${rowOf('young/1')}`],
  ['dots', `UPDATE dots SET seq = ${rowOf('young/3')} WHERE seq = ${rowOf('old')}`],
  ['dots', `UPDATE dots SET collection = ${notUtf8}, writer = ${notUtf8} WHERE seq = ${rowOf('young/1')}`],
  ['dots', `UPDATE dots SET writer = ${notUtf8}, born = ${notUtf8} WHERE seq = ${rowOf('young/1')}`],
  ['deadlines', `UPDATE deadlines SET life = 1 WHERE seq = ${rowOf('long/1')}`],
  ['deadlines', `UPDATE deadlines SET born = ${notUtf8}, due = life`],
  ['departures', `UPDATE departures SET key = x'00'`],
  ['departures', `UPDATE departures SET born = ${notUtf8}, expired = ${notUtf8}`],
  ['dropped', `UPDATE dropped SET value = x'00'`],
  ['dropped', `UPDATE dropped SET born = ${notUtf8}, until = ${notUtf8}`],
])('damage in %s costs no value, is found and is mended: %s', async (table, sql) => {
  const { dir, peer } = await damagedBy(sql)
  expect((await inspect(join(dir, 'store.db'), undefined)).result.problems).toEqual([expect.stringContaining(table)])
  await expect(backUp(dir, join(scratch(), 'backup'))).rejects.toMatchObject({ code: 'DAMAGED' })
  const unrepaired = await opened(dir)
  skip(2 * hourMs)
  await expectAllLiveOn(unrepaired, peer)
  await unrepaired.close()

  const { node, result } = await repaired(dir, peer)
  expect(result).toMatchObject({ ok: true })
  await expectAllLiveOn(closedLater(node), peer)
  skip(300 * hourMs)
  await node.forget()
  expect(node.living()).toEqual(['kept/1', 'kept/2'])
})

test.each([false, true])('a book that lacks a row counts as broken (that row cleared away: %s)', async (isCleared) => {
  const { dir } = await damagedBy('UPDATE ledgers SET collection = 9 WHERE collection = 2 AND length(writer) = 0')
  const { store, folder } = await opened(dir)
  if (isCleared) folder.db.transaction(() => clearDamagedRows(folder.db))
  expect(store.history.bookOf(store.collection('deletes')).isBroken).toBe(true)
})

const losses: Record<string, [sql: string, lose: (dir: string) => Promise<unknown>]> = {
  'a mending': [spoil('kept/1'), (dir) => during(dir, ({ store }) => store.mend('deletes'))],
  'a recount': [
    `DELETE FROM versions WHERE seq = ${rowOf('kept/1')}; UPDATE collections SET bytes = 0`,
    (dir) => during(dir, async () => {}),
  ],
  'a salvage': [spoil('kept/1'), salvage],
  realigning: [
    '',
    (dir) =>
      during(dir, (node) =>
        node.store.discard('deletes', [node.stored('deletes')[0].row], async (pages) => void Array.from(pages)),
      ),
  ],
}

async function during(dir: string, work: (node: Forgetful) => Promise<unknown>) {
  const node = await Forgetful.open(dir)
  await work(node).finally(() => node.close())
}

test.each(Object.keys(losses))('a record that is lost in %s is not taken for deleted', async (name) => {
  const [sql, lose] = losses[name]
  const { dir, peer } = await damagedBy(sql)
  await lose(dir)
  const a = await opened(dir)
  expect([a.living().includes('kept/1'), a.ledgerOf('deletes').hasHorizon]).toEqual([false, false])
  await expectAllLiveOn(peer, a)
})

test('the book of a collection that is lost whole does not pass to the next', async () => {
  const { dir, peer } = await damagedBy(
    'DELETE FROM collections WHERE id = 2; DELETE FROM versions WHERE collection = 2; UPDATE collections SET bytes = 0',
  )
  const a = await opened(dir)
  await a.write('deletes', put('new'))
  expect(a.ledgerOf('deletes').hasHorizon).toBe(false)
  await expectAllLiveOn(peer, a)
})

test('a restored store vouches for nothing that was written after its backup', async () => {
  const { dir, peer } = await damagedBy('')
  const { file } = await backUp(dir, join(scratch(), 'backup'))
  await during(dir, async (a) => {
    await a.write('deletes', put('later'))
    await a.syncWith(peer)
  })
  await restore(dir, file)
  const a = await opened(dir)
  await a.write('deletes', { key: 'short', value: null })
  skip(2 * hourMs)
  await expectAllLiveOn(a, peer)
  for (const node of [a, peer]) expect(node.living()).toContain('later')
})

test('a damaged record is no longer waited for once an exchange shows that it is deleted and forgotten', async () => {
  const { dir, peer } = await damagedBy(spoil('kept/1'))
  await peer.write('deletes', { key: 'kept/1', value: null }, put('new'))
  skip(1.1 * hourMs)
  await peer.forget()
  const { node, result } = await repaired(dir, peer)
  expect([result.ok, closedLater(node).living().includes('kept/1')]).toEqual([true, false])
})

test('a salvage keeps what is left of each lifetime that can be read, and the values that were set aside', async () => {
  const { dir } = await damagedBy(`UPDATE deadlines SET life = 1 WHERE seq = ${rowOf('long/2')}`)
  await salvage(dir)
  const a = await opened(dir)
  expect(['short', 'long/1', 'long/2'].map((key) => leftHoursOf(a, key).toFixed(1))).toEqual(['1.5', '91.5', '200.0'])
  const { value } = a.store.history.dropped.latestOf(a.store.collection('deletes').id, 'deleted')!
  expect(value?.toString()).toBe('value of deleted')
  expect((await inspect(a.folder.db.path, undefined)).fault).toBeUndefined()
})
