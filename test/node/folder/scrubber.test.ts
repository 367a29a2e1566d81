// The background check, on real files and timers that the test fires.
import { execFileSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, expect, test, vi } from 'vitest'
import { silentLog } from '../../../src/model/runtime.js'
import { Scrubber } from '../../../src/node/folder/scrubber.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { storeProblems } from '../../../src/node/status/store-problems.js'
import { systemRuntime } from '../../../src/node/system/system-runtime.js'
import { flip } from '../../faults/damage.js'
import { seededRuntime } from '../../support/memory-runtime.js'
import { openNode } from '../../support/nodes.js'
import { closeAll, MemoryLink, pair, type Replica, standardKey } from '../../support/pair.js'

afterEach(closeAll)

const [tableLeaf, indexLeaf] = [13, 10]
const dayMs = 24 * 3_600_000
const dirOf = ({ db }: Replica) => join(db.path, '..')
const settle = ({ db }: Replica) => db.exec('PRAGMA wal_checkpoint(TRUNCATE)')
const damagedKeys = ({ store }: Replica) => store.damage.keysIn(store.collection('default'))

/** Runs a new scrubber for one round, or for `most` steps. Returns the waits that it asked for. */
async function scrub(replica: Replica, seed = 0, most = 100) {
  const waits: number[] = []
  let next = Promise.withResolvers<() => void>()
  const after = (delayMs: number, action: () => void) => {
    waits.push(delayMs)
    next.resolve(action)
    return () => {}
  }
  const scrubber = new Scrubber(replica, { ...seededRuntime(seed), after }, silentLog)
  for (let step = 0; ; step++) {
    const action = await next.promise
    if (step === most || waits.at(-1) === dayMs) break
    next = Promise.withResolvers()
    action()
  }
  scrubber.close()
  return waits
}

test('a sound store is read in short steps with pauses between them, and nothing is written', async () => {
  const [a] = await pair(1000)
  await a.put('large', Buffer.alloc(1024 * 1024), 'other')
  settle(a)
  const times = () => ['', '-wal'].map((suffix) => statSync(a.db.path + suffix, { bigint: true }).mtimeNs)
  const before = times()
  const waits = await scrub(a)
  expect([times(), waits.at(-1)]).toEqual([before, dayMs])
  expect(waits.filter((ms) => ms === 1000).length).toBeGreaterThanOrEqual(4)
  expect(waits.some((ms) => ms > 4000 && ms < 5000)).toBe(true)
})

test.each([0, 500, 999])("damage in record %i is found behind the owner's cache, and fetched again", async (i) => {
  const [a, b] = await pair(1000)
  const key = standardKey(i)
  settle(a)
  const value = a.valueOf(key)!
  flip(dirOf(a), [value, tableLeaf, 3])
  expect(a.valueOf(key)).toEqual(value)
  await scrub(a)
  expect(damagedKeys(a)).toEqual([key])
  await new MemoryLink(a, b).sync()
  expect([damagedKeys(a), a.hashes()]).toEqual([[], b.hashes()])
})

test('a damaged index is built again', async () => {
  const [a] = await pair(20)
  settle(a)
  flip(dirOf(a), [standardKey(7), indexLeaf, 0])
  expect((await inspect(a.db.path, undefined)).fault).toBe('index')
  await scrub(a)
  expect((await inspect(a.db.path, undefined)).result).toMatchObject({ ok: true, checked: 20 })
})

test('a page that cannot be read is listed as a problem, and the round ends', async () => {
  const [a] = await pair(1000)
  settle(a)
  const zero = `const fs = require('node:fs'), [path, text] = process.argv.slice(1), at = fs.readFileSync(path).indexOf(text)
    fs.writeSync(fs.openSync(path, 'r+'), Buffer.alloc(4096), 0, 4096, at - (at % 4096))`
  execFileSync(process.execPath, ['-e', zero, a.db.path, a.valueOf(standardKey(500))!.toString()])
  expect((await scrub(a)).at(-1)).toBe(dayMs)
  expect(storeProblems(a.store)).toMatchObject([{ code: 'DAMAGED' }])
})

test('a node that restarts after every slice comes to each record, however its row numbers are spread', async () => {
  const [a] = await pair(1000)
  a.db.exec('UPDATE versions SET seq = 1000000000 WHERE seq = 1000; UPDATE collections SET last_row = 1000000000')
  await a.store.mend('default')
  settle(a)
  const victims = [100, 500, 900].map(standardKey)
  for (const [run, key] of victims.entries()) {
    settle(a)
    flip(dirOf(a), [a.valueOf(key)!, tableLeaf, 3])
    for (let day = 0; day < 50 && !damagedKeys(a).includes(key); day++) await scrub(a, 50 * run + day, 1)
  }
  expect(damagedKeys(a)).toEqual(victims)
})

test('a node that keeps links repairs itself from a peer, unless the setting is off', async () => {
  const after = systemRuntime.after.bind(systemRuntime)
  const starts: (() => void)[] = []
  // The first step would wait for a minute.
  vi.spyOn(systemRuntime, 'after').mockImplementation((delayMs, action) => {
    if (!new Error().stack!.includes('new Scrubber')) return after(delayMs, action)
    starts.push(action)
    return () => {}
  })
  const founder = await openNode({ scrub: false, mdns: false })
  await founder.collection().put('key', 'the value that must come back')
  expect(starts).toHaveLength(0)
  const member = await openNode({ mdns: false })
  await member.join(await founder.invite())
  await member.sync()
  await member.compact()
  flip(member.dir, ['the value that must come back', tableLeaf, 3])
  expect((await member.verify()).ok).toBe(false)
  starts.at(-1)!()
  await vi.waitFor(async () => expect(await member.verify()).toMatchObject({ ok: true, checked: 1 }), {
    timeout: 60_000,
  })
})
