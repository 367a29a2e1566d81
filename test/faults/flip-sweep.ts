// Flips one seeded bit after another in a small store, reads all of it, verifies it and repairs it.
// npx tsx test/faults/flip-sweep.ts SEED COUNT [FIRST]
import assert from 'node:assert/strict'
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { hasCode } from '../../src/model/errors.js'
import { silentLog } from '../../src/model/runtime.js'
import { FolderReader } from '../../src/node/data/folder-reader.js'
import { Folder } from '../../src/node/folder/folder.js'
import { pagesOf } from '../../src/node/public/paging.js'
import { repairStore } from '../../src/node/recovery/repair.js'
import { salvage } from '../../src/node/recovery/salvage.js'
import { inspect } from '../../src/node/recovery/verify.js'
import { overviewOf } from '../../src/node/status/overview.js'
import { PeerOrigin } from '../../src/store/commit/origin.js'
import { importing, receiving, writing } from '../../src/store/commit/proposals.js'
import { openDatabase } from '../../src/store/sqlite/schema.js'
import { allKeys } from '../../src/store/tables/records.js'
import { seededRuntime } from '../support/memory-runtime.js'

const [seed, count, first = '0'] = process.argv.slice(2)
const base = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'peelsync-flips-'))
process.on('exit', () => rmSync(base, { recursive: true, force: true }))
const openFolder = (dir) => Folder.open({ dir, log: silentLog, lockWaitMs: 0 })
const keyOf = (i) => `a/rather/long/key/so/that/the/index/has/two/levels/${i * 7919}`
const keys = { default: Array.from({ length: 150 }, (_, i) => keyOf(i)), other: [keyOf(1), 'large', 'conflict'] }

async function makeStore(dir) {
  const folder = await openFolder(dir)
  const { store } = folder
  const put = (name, some, value) => store.commit(name, () => writing(some.map((key) => ({ key, value: value(key) }))))
  await put('default', keys.default, (key) => Buffer.from(`first ${key.slice(-6)}`))
  await put('default', keys.default.slice(20, 40), (key) => Buffer.from(`second ${key.slice(-6)}`))
  await put('default', keys.default.slice(35, 45), () => null)
  await put('other', keys.other.slice(0, 2), (key) => Buffer.alloc(key === 'large' ? 10_000 : 10, key))
  for (const text of ['one', 'two']) {
    await store.commit('other', () => importing([{ key: 'conflict', value: Buffer.from(text) }], true))
  }
  const versionsOf = (one) => store.records.page(one, allKeys).groups.flatMap((all) => all.map((each) => each.version))
  const held = store.collections().map((collection) => [collection.name, versionsOf(collection)])
  await folder.close()
  return held
}

/** Everything that a user can read, by name. What is refused as damaged is left out. */
async function readAll(dir) {
  const answers = new Map()
  const ask = async (name, read) => {
    try {
      answers.set(name, JSON.stringify(await read()) ?? 'absent')
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error
    }
  }
  const brief = (entry) => entry && [entry.key, Buffer.from(entry.value).toString('latin1'), entry.version]
  let reader
  await ask('open', () => void (reader = new FolderReader(dir)))
  if (reader === undefined) return answers
  for (const [name, some] of Object.entries(keys)) {
    for (const key of some) await ask(`get ${name} ${key}`, async () => brief(await reader.data.read(name, key)))
    await ask(`list ${name}`, async () => {
      const all = []
      for await (const page of pagesOf((request) => reader.data.page(name, request), {})) all.push(...page.map(brief))
      return all
    })
    await ask(`conflicts ${name}`, () => reader.data.conflicts(name, {}))
  }
  await ask('status', async () => {
    const { peerId, role, collections } = await overviewOf(dir, reader).status()
    return { peerId, role, collections }
  })
  await reader.close()
  return answers
}

/** As `verify --repair` does, with a peer that sends all that the store held. Then the store must take a write. */
async function repair(dir, fault) {
  if (fault === 'pages') await salvage(dir)
  const folder = await openFolder(dir)
  const { store } = folder
  const sync = async () => {
    for (const [name, versions] of held) await store.commit(name, () => receiving(versions), new PeerOrigin('peer'))
  }
  try {
    if (fault === 'pages') await sync()
    assert.deepEqual((await repairStore(folder, sync, undefined)).problems, [])
    assert.deepEqual(await readAll(dir), truth, 'the repaired store reads as the original')
    await store.commit('default', () => writing(keys.default.map((key) => ({ key, value: Buffer.from('after') }))))
    assert.equal((await inspect(store.file.path, undefined)).result.ok, true)
  } finally {
    await folder.close()
  }
}

async function outcomeOf(dir) {
  const answers = await readAll(dir)
  const { fault } = await inspect(join(dir, 'store.db'), undefined)
  const wrong = [...answers].filter(([name, answer]) => answer !== truth.get(name))
  for (const [name, answer] of wrong) {
    // A page that has lost some of its entries hides them until `verify` runs. Nothing else may.
    assert.equal(fault, 'pages', `${name} gave ${answer.slice(0, 100)}`)
    if (name.startsWith('get')) assert.ok(answer === 'absent' || name.endsWith('conflict'), `${name} gave ${answer}`)
  }
  if (fault === undefined) assert.equal(answers.size, truth.size, 'a read fails, and verify passes')
  await repair(dir, fault)
  return wrong.length > 0 ? 'hiddenUntilVerify' : fault === undefined ? 'harmless' : `repaired ${fault}`
}

/** Much of a small file is unused, so a third of the flips go to bytes in use, and a third to the heads of pages. */
function pickByte(chance, file, turn) {
  if (turn % 3 === 0) return chance.below(file.length)
  if (turn % 3 === 1) return chance.below(file.length / pageBytes) * pageBytes + chance.below(turn % 2 ? 16 : 128)
  for (;;) {
    const at = chance.below(file.length)
    if (file[at] !== 0) return at
  }
}

/** The offsets of the pages that hold the header and the schema: the first page, and then the schema's leaves. */
function schemaPagesOf(path) {
  const db = openDatabase(path, 'read')
  const offsets = db.json(
    `SELECT json_group_array((pageno - 1) * ${pageBytes}) FROM dbstat('store') WHERE name IN ('sqlite_schema', 'sqlite_master')`,
  )
  db.close()
  return offsets
}

const original = join(base, 'original')
const held = await makeStore(original)
rmSync(join(original, 'reserve'), { force: true })
const truth = await readAll(original)
const file = readFileSync(join(original, 'store.db'))
const pageBytes = file.readUInt16BE(16)
const schemaPages = schemaPagesOf(join(original, 'store.db'))
const inOrderFrom = { 'in-order': 0, 'in-schema': schemaPages[1] }[seed]
const outcomes = {}
const failures = []
for (let turn = Number(first); turn < Number(first) + Number(count); turn++) {
  const chance = seededRuntime(`${seed}/${turn}`)
  // With the seed "in-order", a turn is the number of a bit in the file, and with "in-schema", in the schema's first leaf.
  const [at, bit] =
    inOrderFrom !== undefined ? [inOrderFrom + (turn >> 3), turn & 7] : [pickByte(chance, file, turn), chance.below(8)]
  const dir = join(base, `${turn}`)
  const where = `flip ${turn}: page ${Math.floor(at / pageBytes) + 1}, byte ${at % pageBytes}, bit ${bit}`
  // If the process dies or hangs, this is its last word.
  writeSync(2, `\r${turn}`)
  cpSync(original, dir, { recursive: true, filter: (path) => !path.includes('store.db') })
  writeFileSync(join(dir, 'store.db'), file.with(at, file[at] ^ (1 << bit)))
  const outcome = await outcomeOf(dir).catch((error) => {
    // The header's format number has no copy, and a higher one is a later release's.
    if (hasCode(error, 'UNSUPPORTED_VERSION') && at >= 60 && at < 64) return 'refusedAsNewer'
    const isInSchema = schemaPages.includes(at - (at % pageBytes))
    if (hasCode(error, 'DAMAGED') && /beyond repair/.test(error.message) && isInSchema) return 'needsRestore'
    failures.push(`${where}: ${error.code} ${error.message.slice(0, 300)}`)
    return 'failed'
  })
  outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
  rmSync(dir, { recursive: true })
}
console.log(JSON.stringify({ fileBytes: file.length, outcomes, failures }, null, 1))
