// Folders that forget, on a clock that the test moves, with links between them that stay in memory.
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { failure } from '../../../src/model/errors.js'
import { silentLog } from '../../../src/model/runtime.js'
import { Folder } from '../../../src/node/folder/folder.js'
import { repairStore } from '../../../src/node/recovery/repair.js'
import { salvage } from '../../../src/node/recovery/salvage.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { systemRuntime } from '../../../src/node/system/system-runtime.js'
import { type Write, writing } from '../../../src/store/commit/proposals.js'
import { SketchedStore } from '../../../src/store/replica/for-sync.js'
import { allKeys } from '../../../src/store/tables/records.js'
import { defaultTuning } from '../../../src/sync/exchange/tuning.js'
import { Replicator } from '../../../src/sync/replicator.js'
import { closeAll, MemoryLink, type Replica } from '../../support/pair.js'

export const hourMs = 3_600_000
const retention = {
  deletes: { keepDeletesMs: hourMs, maxAgeMs: Infinity },
  aging: { keepDeletesMs: Infinity, maxAgeMs: 10 * hourMs },
}
export const names = Object.keys(retention)

let skippedMs = 0
/** Lets time pass for every node in this process. Returns a function that puts the clocks back. */
export function takeOverClocks() {
  const real = { ...systemRuntime }
  systemRuntime.wallMs = () => real.wallMs() + skippedMs
  systemRuntime.monotonicMs = () => real.monotonicMs() + skippedMs
  return () => void Object.assign(systemRuntime, real)
}
export const skip = (ms: number) => (skippedMs += ms)

export class Forgetful {
  readonly runtime = systemRuntime
  readonly store
  readonly replicator
  private readonly sketched

  private constructor(
    readonly name: string,
    readonly folder: Folder,
  ) {
    this.store = folder.store
    // Nothing here cuts the power.
    folder.db.exec('PRAGMA store.synchronous = OFF')
    this.store.forgetter.rules = {
      retentionOf: (collection) => retention[collection],
      mayWrite: () => true,
      keepSentMs: () => undefined,
    }
    this.sketched = new SketchedStore(this.store, systemRuntime)
    const parts = { store: this.sketched, runtime: systemRuntime, log: silentLog, diskHasRoom: () => true }
    this.replicator = new Replicator({ ...parts, tuning: defaultTuning })
  }

  static async open(dir: string) {
    return new Forgetful(dir, await Folder.open({ dir, log: silentLog, lockWaitMs: 0 }))
  }

  write(name: string, ...writes: Write[]) {
    return this.store.commit(name, () => writing(writes))
  }

  stored(name: string) {
    return this.store.records.page(this.store.collection(name), allKeys).groups.flat()
  }

  /** The keys that have a value that has not expired. */
  living() {
    return names.flatMap((name) =>
      this.store.history.living(this.stored(name)).flatMap(({ version }) => (version.value ? version.key : [])),
    )
  }

  ledgerOf(name: string) {
    return this.store.history.bookOf(this.store.collection(name)).ledger
  }

  forget() {
    this.store.history.clock.trustWallClock()
    return this.store.forgetter.catchUp()
  }

  async syncWith(other: Forgetful) {
    // A sync tries again for as long as it may, in the hope that damage is being mended.
    const patience = new AbortController()
    let failures = 0
    const stop = this.replicator.exchanged.listen(({ error }) => {
      if (error !== undefined && ++failures === 4) patience.abort(failure('SYNC_FAILED', 'The exchanges keep failing.'))
    })
    try {
      await new MemoryLink(this as unknown as Replica, other as unknown as Replica).sync({ signal: patience.signal })
    } finally {
      stop()
      await closeAll()
    }
  }

  close() {
    this.replicator.close()
    this.sketched.close()
    return this.folder.close()
  }
}

export const put = (key: string, ttlMs?: number): Write => ({ key, value: Buffer.from(`value of ${key}`), ttlMs })
export const live = ['kept/1', 'kept/2', 'long/1', 'long/2', 'young/1', 'young/2', 'young/3']

/**
 * Makes the folders `a` and `b`, in step, with a row in each of a's tables. Both have forgotten a tombstone, and their
 * horizons cover `kept/1` and `kept/2`. In two hours `short` and `old` are due to go, and only `live` is left.
 */
export async function makePair(base: string) {
  const [a, b] = [await Forgetful.open(join(base, 'a')), await Forgetful.open(join(base, 'b'))]
  await b.store.adoptSecret(a.store.secret, () => {})
  await a.forget()
  await a.write('aging', put('old'))
  await a.write('deletes', put('kept/1'), put('kept/2'), put('deleted'))
  await a.write('deletes', put('long/1', 100 * hourMs), put('long/2', 200 * hourMs), put('short', 10 * hourMs))
  await a.syncWith(b)
  await b.write('deletes', { key: 'deleted', value: null })
  skip(8.5 * hourMs)
  await b.forget()
  await a.syncWith(b)
  for (const key of ['young/1', 'young/2', 'young/3']) await a.write('aging', put(key))
  await a.syncWith(b)
  await Promise.all([a.close(), b.close()])
}

export function copyPair(from: string, to: string) {
  cpSync(from, to, { recursive: true, filter: (path) => !path.endsWith('reserve') })
  return [join(to, 'a'), join(to, 'b')]
}

/** As `verify --repair` does it. Returns the repaired node, open. */
export async function repaired(dir: string, peer: Forgetful) {
  const needsSalvage = (await inspect(join(dir, 'store.db'), undefined)).fault === 'pages'
  if (needsSalvage) await salvage(dir)
  const node = await Forgetful.open(dir)
  if (needsSalvage) await node.syncWith(peer)
  return { node, result: await repairStore(node.folder, () => node.syncWith(peer), undefined) }
}
