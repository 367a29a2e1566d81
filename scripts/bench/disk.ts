// What writing costs the disk, and what deleting gives back. Bytes are counted by Linux, in /proc.
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { type Collection, open } from '../../src/index.js'
import { Database } from '../../src/store/sqlite/database.js'
import { table } from './filters-timing.js'
import { bytesIn, type Forgetting, measureForgetting } from './forgetting.js'
import { inScratch, progress } from './measuring.js'
import { exact, size } from './results.js'

/** For each reading: what SQLite handed to the system, and the whole blocks of the file system that this dirtied. */
export interface Wear {
  written: number
  inBlocks: number
}

export interface Disk {
  upsert: Wear
  put: Wear
  overwrite: Wear
  batches: (Wear & { readings: number })[]
  folderAfterDeletes: number
  forgetting: Forgetting
}

const commits = 2000
const storedReadings = 100_000
const value = JSON.stringify({ temperature: 21.53, humidity: 48.2, pressure: 1013.25, battery: 3.71, signal: -67 })
const keyOf = (i: number) => new Date(Date.UTC(2026, 0, 1) + i * 1000).toISOString()
const putMany = (data: Collection, first: number, count: number) =>
  data.batch(Array.from({ length: count }, (_, i) => ({ op: 'put', key: keyOf(first + i), value })))
const openIn = (dir: string) => open({ dir, live: false, discovery: false, mdns: false })

export async function measureDisk(): Promise<Disk> {
  progress('disk: bytes for a put')
  const upsert = await inScratch(wearOfUpserts)
  const put = await wearOfCommits(1, (data, i) => data.put(keyOf(storedReadings + i), value))
  const overwrite = await wearOfCommits(1, (data, i) => data.put(keyOf((i * 7919) % storedReadings), value))
  const batches: Disk['batches'] = []
  for (const readings of [10, 60]) {
    const wear = await wearOfCommits(readings, (data, i) => putMany(data, storedReadings + i * readings, readings))
    batches.push({ readings, ...wear })
  }
  progress('disk: 100 MB written and deleted')
  const emptied = await inScratch(folderAfterDeletes)
  return { upsert, put, overwrite, batches, folderAfterDeletes: emptied, forgetting: await measureForgetting(putMany) }
}

async function wearOf(readings: number, work: () => unknown): Promise<Wear> {
  const counters = () => ['wchar', 'write_bytes'].map((name) => counterOf(name))
  const before = counters()
  await work()
  const [written, inBlocks] = counters().map((bytes, i) => (bytes - before[i]) / readings)
  return { written, inBlocks }
}

function counterOf(name: string): number {
  return Number(new RegExp(`^${name}: (\\d+)`, 'm').exec(readFileSync('/proc/self/io', 'utf8'))?.[1])
}

/** The yardstick: one table, SQLite's default layout, and a sync for each commit. */
function wearOfUpserts(dir: string): Promise<Wear> {
  const db = new Database(join(dir, 'plain.db'))
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE kv (key TEXT PRIMARY KEY, value BLOB)')
  const upsert = (i: number) =>
    db.run('INSERT INTO kv VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value', keyOf(i), value)
  db.transaction(() => {
    for (let i = 0; i < storedReadings; i++) upsert(i)
  })
  db.exec('PRAGMA wal_checkpoint(TRUNCATE)')
  return wearOf(commits, () => {
    for (let i = 0; i < commits; i++) upsert(storedReadings + i)
    db.exec('PRAGMA wal_checkpoint(TRUNCATE)')
    db.close()
  })
}

/** Closing is counted too, since it moves the log into the database. */
function wearOfCommits(readingsEach: number, commit: (data: Collection, i: number) => Promise<unknown>): Promise<Wear> {
  return inScratch(async (dir) => {
    const filling = await openIn(dir)
    for (let first = 0; first < storedReadings; first += 10_000) await putMany(filling.collection(), first, 10_000)
    await filling.close()
    const node = await openIn(dir)
    return wearOf(commits * readingsEach, async () => {
      for (let i = 0; i < commits; i++) await commit(node.collection(), i)
      await node.close()
    })
  })
}

async function folderAfterDeletes(dir: string): Promise<number> {
  const node = await openIn(dir)
  for (let i = 0; i < 100; i++) await node.collection().put(`${i}`, randomBytes(1_000_000))
  await node.collection().deleteRange({ all: true })
  await delay(5000)
  const bytes = bytesIn(dir)
  await node.close()
  return bytes
}

export function wearTable({ upsert, put, overwrite, batches }: Disk): string {
  const rows: [string, Wear][] = [
    ['A plain durable SQLite upsert of a new key', upsert],
    ['`put` of a new key', put],
    ['`put` over a scattered key', overwrite],
    ...batches.map((wear): [string, Wear] => [`In a \`batch\` of ${exact(wear.readings)} new keys`, wear]),
  ]
  return table(
    ['One reading', 'Written', 'In whole blocks', 'Blocks a day, at one a second'],
    rows.map(([what, { written, inBlocks }]) => [what, size(written), size(inBlocks), size(inBlocks * 86_400)]),
  )
}
