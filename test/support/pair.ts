// Real stores on SQLite files, and links between them that stay in memory.
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { failure } from '../../src/model/errors.js'
import { limits } from '../../src/model/limits.js'
import { ranked } from '../../src/model/merge.js'
import { silentLog } from '../../src/model/runtime.js'
import { Scope } from '../../src/model/scope.js'
import type { Version } from '../../src/model/version.js'
import '../../src/network/transport/polyfill.js'
import { PeerOrigin } from '../../src/store/commit/origin.js'
import { importing, receiving, type Write, writing } from '../../src/store/commit/proposals.js'
import { SketchedStore } from '../../src/store/replica/for-sync.js'
import { Database } from '../../src/store/sqlite/database.js'
import { Meta } from '../../src/store/sqlite/meta.js'
import { createSchema, openDatabase } from '../../src/store/sqlite/schema.js'
import { initStore, Store } from '../../src/store/store.js'
import { allKeys, type KeyRange } from '../../src/store/tables/records.js'
import type { Stored } from '../../src/store/tables/version-table.js'
import type { RoundOptions } from '../../src/sync/exchange/round.js'
import { defaultTuning, type Tuning } from '../../src/sync/exchange/tuning.js'
import type { LinkSync } from '../../src/sync/link-sync.js'
import { capabilities, newestProtocol, type Terms } from '../../src/sync/peer/terms.js'
import { Replicator } from '../../src/sync/replicator.js'
import { type Costs, noCosts } from '../../src/sync/wire/report.js'
import { Wire } from '../../src/sync/wire/wire.js'
import { memoryChannels, type Tap } from './memory-channel.js'
import { seededRuntime, type SeededRuntime } from './memory-runtime.js'

export const testSecret = Buffer.alloc(32, 7)
const toClose: (() => Promise<void>)[] = []

/** Closes every link and replica made since the last call, the newest first. */
export async function closeAll(): Promise<void> {
  for (const close of toClose.splice(0).reverse()) await close()
}

export interface ReplicaOptions extends Partial<Tuning> {
  readonly idBits?: number
  readonly copyOf?: Replica
  readonly binding?: string
}

export class Replica {
  readonly runtime: SeededRuntime
  readonly db: Database
  readonly store: Store
  readonly sketched: SketchedStore
  readonly replicator: Replicator
  private readonly dir = mkdtempSync(join(tmpdir(), 'peelsync-'))

  /** The name seeds the replica's chance, and so its writer id. */
  constructor(
    readonly name: string,
    { idBits, copyOf, binding = name, ...tuning }: ReplicaOptions = {},
  ) {
    const runtime = (this.runtime = seededRuntime(name))
    const path = join(this.dir, 'store.db')
    if (copyOf === undefined) {
      const fresh = new Database(path)
      createSchema(fresh, () => initStore(new Meta(fresh), testSecret, runtime))
      fresh.close()
    } else {
      copyOf.db.exec('PRAGMA wal_checkpoint(TRUNCATE)')
      copyFileSync(copyOf.db.path, path)
    }
    const db = (this.db = openDatabase(path, 'write'))
    // Nothing here cuts the power.
    db.exec('PRAGMA store.synchronous = OFF')
    this.store = new Store(db, { runtime, binding })
    this.sketched = new SketchedStore(this.store, runtime, idBits)
    const options = { store: this.sketched, runtime, log: silentLog, diskHasRoom: () => true }
    this.replicator = new Replicator({ ...options, tuning: { ...defaultTuning, ...tuning } })
    toClose.push(() => this.close())
  }

  async write(writes: readonly Write[], collection = 'default'): Promise<void> {
    for (let at = 0; at < writes.length; at += limits.maxBatchOperations) {
      await this.store.commit(collection, () => writing(writes.slice(at, at + limits.maxBatchOperations)))
    }
  }

  put(key: string, value: string | Uint8Array | null, collection?: string): Promise<void> {
    return this.write([{ key, value: typeof value === 'string' ? Buffer.from(value) : value }], collection)
  }

  loadBaseline(entries: { key: string; value: Uint8Array }[], collection = 'default') {
    return this.store.commit(collection, () => importing(entries, true))
  }

  receive(versions: readonly Version[], collection = 'default') {
    return this.store.commit(collection, () => receiving(versions), new PeerOrigin('someone'))
  }

  valueOf(key: string, collection = 'default'): Uint8Array | null | undefined {
    return ranked(this.store.records.ofKey(this.store.collection(collection), key)).at(0)?.version.value
  }

  /** Read from the rows, and not from the totals. */
  stored(collection = 'default', rowsPerPage?: number): Stored[] {
    const all: Stored[] = []
    for (let range: KeyRange | undefined = allKeys; range !== undefined;) {
      const { groups, rest } = this.store.records.page(this.store.collection(collection), range, rowsPerPage)
      all.push(...groups.flat())
      range = rest
    }
    return all
  }

  hashes(collection?: string): string[] {
    return this.stored(collection)
      .map((one) => one.hash)
      .sort()
  }

  async close(): Promise<void> {
    this.replicator.close()
    this.sketched.close()
    await this.store.close()
    this.db.close()
    rmSync(this.dir, { recursive: true, force: true })
  }
}

export interface LinkOptions {
  readonly tap?: Tap
  readonly reader?: Replica
  /** Whether the sides push, announce and compare unasked. */
  readonly live?: boolean
  readonly shared?: Scope
  readonly protocol?: number
}

const fixedTerms = {
  capabilities: new Set(capabilities),
  peerIsConfined: false,
  mayRest: true,
  uploads: Scope.none,
  accepts: Scope.none,
  peerWriters: () => [],
}

export class MemoryLink {
  readonly syncs: LinkSync[]
  /** The first cause of the link's end. */
  endedBy: unknown
  private readonly ends: { replica: Replica; wire: Wire }[]
  private closed: Promise<unknown> | undefined

  constructor(
    dialler: Replica,
    listener: Replica,
    { tap, reader, live, shared = Scope.all, protocol = newestProtocol }: LinkOptions = {},
  ) {
    const channels = memoryChannels(tap)
    this.ends = [dialler, listener].map((replica, i) => ({
      replica,
      wire: new Wire(channels[i], replica.runtime, replica.replicator.traffic),
    }))
    this.syncs = this.ends.map(({ replica, wire }, i) => {
      const peer = this.ends[1 - i].replica
      const [sends, takes] = [replica, peer].map((side) => (side === reader ? Scope.none : shared))
      const terms: Terms = {
        peerId: peer.name,
        isDialler: i === 0,
        oneOff: !live,
        label: peer.name,
        protocol,
        shared,
        sends,
        takes,
        ...fixedTerms,
        takesDelivery: (name) => sends.covers(name),
      }
      const sync = replica.replicator.attach(terms, wire)
      sync.failed.listen((error) => void this.cut(error))
      read(wire, sync).catch((error: unknown) => this.cut(error))
      return sync
    })
    toClose.push(() => this.cut())
  }

  /** Syncs from the dialler's side, or the listener's, and returns that side's costs. */
  async sync(options: RoundOptions = {}, side: 0 | 1 = 0): Promise<Costs> {
    const costs = options.costs ?? noCosts()
    await this.syncs[side].run({ ...options, costs })
    return costs
  }

  async cut(reason: unknown = failure('UNREACHABLE', 'The link was cut.')): Promise<void> {
    if (this.endedBy === undefined) {
      this.endedBy = reason
      this.ends[0].wire.close()
      this.closed = Promise.all(this.ends.map(({ replica }, i) => replica.replicator.detach(this.syncs[i], reason)))
    }
    await this.closed
  }
}

async function read(wire: Wire, sync: LinkSync): Promise<void> {
  for (let incoming = await wire.next(); incoming; incoming = await wire.next()) await sync.handle(incoming)
}

export const standardKey = (index: number) => `device/${String(index).padStart(9, '0')}`

/** The standard load: 100 base64 characters from random bytes for each key. */
export function standardWrites(runtime: SeededRuntime, indexes: readonly number[]) {
  const text = Buffer.from(Buffer.from(runtime.randomBytes(75 * indexes.length)).toString('base64'))
  return indexes.map((index, i) => ({ key: standardKey(index), value: text.subarray(100 * i, 100 * i + 100) }))
}

export function range(from: number, count: number, step = 1): number[] {
  return Array.from({ length: count }, (_, i) => from + i * step)
}

/** Two replicas that share `shared` standard records, each with further ones of its own. */
export async function pair(shared: number, onlyA = 0, onlyB = 0, options: ReplicaOptions = {}) {
  const a = new Replica('a', options)
  await a.write(standardWrites(a.runtime, range(0, shared)))
  const b = new Replica('b', { ...options, copyOf: a })
  await a.write(standardWrites(a.runtime, range(shared, onlyA)))
  await b.write(standardWrites(b.runtime, range(shared + onlyA, onlyB)))
  return [a, b]
}
