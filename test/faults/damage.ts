// Flips one chosen bit in a store's file, behind SQLite's back.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { expect } from 'vitest'
import { converged } from '../support/processes.js'
import { contentsOf, digestOf, expectVerified, founderAndMember, inFolder, recordsOf } from './harness.js'

const [key, value] = ['m/the-victim', 'the value that must come back']
export const records = { ...recordsOf('a', 200), [key]: value, ...recordsOf('z', 200) }
const [tableLeaf, indexLeaf] = [13, 10]
/** From the start of a row's key: the hash is 16 bytes, and the clock's time follows a count and a writer. */
const [idAt, hashAt, timeAt] = [key.length, key.length + 8, key.length + 16 + 1 + 8 + 4]

/** What to search for, in which kind of page, and how far from there the bit is. */
export const places = {
  'a value': () => [value, tableLeaf, 3],
  'a key': () => [key, tableLeaf, 4],
  'an id': () => [key, tableLeaf, idAt],
  'a stored hash': () => [key, tableLeaf, hashAt],
  'a clock': () => [key, tableLeaf, timeAt],
  "an index entry's key": () => [key, indexLeaf, 0],
  "an index entry's id": () => [key, indexLeaf, idAt],
  "a collection's name": () => ['default', tableLeaf, 0],
  "a collection's digest": (digest) => [Buffer.from(digest, 'hex'), tableLeaf, 0],
  "a collection's count of keys": (digest) => [Buffer.from(digest, 'hex'), tableLeaf, 19],
  "the cluster's secret": () => ['secret', indexLeaf, 20],
  'a grant': () => ['grant/', indexLeaf, 100],
}

/** In another process, since closing a file here would drop the locks that this one may hold on it. */
export function flip(dir, [needle, pageType, distance], mask = 4) {
  const script = `const fs = require('node:fs'), [path, hex] = process.argv.slice(1), file = fs.readFileSync(path)
    const pageBytes = file.readUInt16BE(16)
    let at = -1
    do at = file.indexOf(hex, at + 1, 'hex')
    while (at >= 0 && file[at - (at % pageBytes)] !== ${pageType} || isStale(at))
    function isStale(at) { return at >= 0 && at % pageBytes < file.readUInt16BE(at - (at % pageBytes) + 5) }
    if (at < 0) throw new Error('The bytes to damage are not in the file')
    fs.writeSync(fs.openSync(path, 'r+'), Buffer.of(file[at + ${distance}] ^ ${mask}), 0, 1, at + ${distance})`
  execFileSync(process.execPath, ['-e', script, join(dir, 'store.db'), Buffer.from(needle).toString('hex')])
}

export async function repairsFlipIn(place, withDaemon) {
  const { founder, member, address } = await founderAndMember(records)
  await inFolder(member.dir, (node) => node.sync({ address }))
  const digest = await digestOf(founder)
  if (withDaemon) {
    await member.start()
    await converged(member, founder)
    // This puts the good page in the daemon's cache, where it could hide the damage from a repair.
    await member.http(`/v1/collections/default/keys/${encodeURIComponent(key)}`)
    // What the daemon has logged since it started would shadow the file.
    const checkpoint = `new (require('libsql'))(process.argv[1], { timeout: 5000 }).exec('PRAGMA wal_checkpoint')`
    execFileSync(process.execPath, ['-e', checkpoint, join(member.dir, 'store.db')])
  }
  flip(member.dir, places[place](digest))

  const refusal = { code: 1, stderr: expect.stringMatching(/damaged.*verify --repair/) }
  expect(await member.try(['get', key])).toMatchObject({ ...refusal, stdout: '' })
  expect(await member.try(['verify'])).toMatchObject(refusal)
  expect(await member.json(['verify', '--repair'])).toMatchObject({ ok: true, checked: 401 })
  expect(await member.run(['get', key])).toBe(value)
  if (withDaemon) await member.stop()
  await inFolder(member.dir, async (node) => {
    await expectVerified(node)
    expect([await digestOf(node), await digestOf(founder)]).toEqual([digest, digest])
    expect(await contentsOf(node)).toEqual(records)
  })
}
