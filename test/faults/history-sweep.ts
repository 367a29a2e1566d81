// Flips bits in the rows by which a store forgets, lets it run on beside a peer, and repairs it.
// npx tsx test/faults/history-sweep.ts STRIDE [TABLE]
import assert from 'node:assert/strict'
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { hasCode } from '../../src/model/errors.js'
import { inspect } from '../../src/node/recovery/verify.js'
import * as forgetful from '../node/recovery/forgetful.js'
import { cellsOf } from '../support/cells.js'

const { Forgetful, hourMs, live, skip } = forgetful
const [stride, only] = [Number(process.argv[2]), process.argv[3]]
const tables = [
  'ledgers',
  'pauses',
  'dots',
  'deadlines',
  'deadlines_in_order',
  'departures',
  'dropped',
  'versions',
  'versions_by_key',
]
const base = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'peelsync-flips-'))
process.on('exit', () => rmSync(base, { recursive: true, force: true }))

async function unlessRefused(work) {
  try {
    await work()
  } catch (error) {
    if (!hasCode(error, 'DAMAGED', 'SYNC_FAILED')) throw error
  }
}

const lacking = (node) => live.filter((key) => !node.living().includes(key))

async function outcomeOf(dir, peerDir) {
  const { fault } = await inspect(join(dir, 'store.db'), undefined)
  const peer = await Forgetful.open(peerDir)
  let node
  try {
    node = await Forgetful.open(dir)
    skip(2 * hourMs)
    for (let round = 0; round < 2; round++) {
      await unlessRefused(() => node.forget())
      await unlessRefused(() => node.syncWith(peer))
      await peer.forget()
    }
    await unlessRefused(() => node.store.history.departures.after(node.store.collection('deletes').id, 0, 100))
    await unlessRefused(() => node.store.history.dropped.after(0, 100))
    assert.deepEqual(lacking(peer), [], 'the peer lost a value')
    await node.close()

    const repair = await forgetful.repaired(dir, peer)
    node = repair.node
    assert.deepEqual(repair.result.problems, [])
    // The peer has forgotten these, and without its clock nothing shows that a record is one of them. A delete settles it.
    for (const { collection, key } of repair.result.damaged) {
      assert.ok(!live.includes(key), `${key} stays damaged`)
      assert.deepEqual(node.store.damage.clocksOf(node.store.collection(collection), key), [[]])
      await node.write(collection, { key, value: null })
    }
    assert.equal(node.store.damage.any, false)
    await node.forget()
    await node.syncWith(peer)
    assert.deepEqual([lacking(node), lacking(peer)], [[], []], 'a value is lost after the repair')
    assert.ok(![...node.living(), ...peer.living()].includes('deleted'), 'a deleted value is back')
    assert.deepEqual((await inspect(join(dir, 'store.db'), undefined)).result.problems, [])
    return fault === undefined ? 'harmless' : fault === 'pages' ? 'salvaged' : 'mended'
  } finally {
    skip(-2 * hourMs)
    await Promise.all([node?.close(), peer.close()])
  }
}

forgetful.takeOverClocks()
const original = join(base, 'original')
await forgetful.makePair(original)
const path = join(original, 'a', 'store.db')
const file = readFileSync(path)
const outcomes = {}
const failures = []
for (const table of only === undefined ? tables : [only]) {
  const bytes = cellsOf(path, table).flatMap(({ start, end }) =>
    Array.from({ length: end - start }, (_, i) => start + i),
  )
  assert.ok(bytes.length > 0, `${table} has no row`)
  const counts = (outcomes[table] = {})
  for (let turn = (stride >> 1) % 64; turn < 8 * bytes.length; turn += stride) {
    const where = `${table}: byte ${turn >> 3}, bit ${turn & 7}`
    // If the process dies or hangs, this is its last word.
    writeSync(2, `\r${where}`)
    const copy = join(base, 'copy')
    const [dir, peerDir] = forgetful.copyPair(original, copy)
    const at = bytes[turn >> 3]
    writeFileSync(join(dir, 'store.db'), file.with(at, file[at] ^ (1 << (turn & 7))))
    const outcome = await outcomeOf(dir, peerDir).catch((error) => {
      failures.push(`${where}: ${error.code} ${error.message.slice(0, 300)}`)
      return 'failed'
    })
    counts[outcome] = (counts[outcome] ?? 0) + 1
    rmSync(copy, { recursive: true })
  }
}
console.log(JSON.stringify({ outcomes, failures }, null, 1))
