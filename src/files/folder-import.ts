import { resolve } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { hasCode, messageOf } from '../model/errors.js'
import { checkKey } from '../model/validation.js'
import { epochOf } from '../node/data/change-feed.js'
import type { Operation } from '../node/public/collection.js'
import type { Keeping } from '../node/public/keeping.js'
import { digestOf, lastingStampOf, readWhole, reasonOf, stampOf } from './disk.js'
import { Ledger } from './ledger.js'
import { checkMirror, type Mirrored, type MirrorOptions, type MirrorResult, pauseAfter, Tally } from './mirror.js'
import { isGone, listFolder, type Listing, type SourceFile } from './source-folder.js'
import { storedDigests } from './stored-digests.js'

/** Lends a collection for as long as there is work, so that a watcher need not hold a node between changes. */
export interface Lender {
  readonly name: string
  lend(work: (collection: Mirrored) => Promise<void>): Promise<void>
  /** Whether a watcher should try again after this error. */
  mayPass(error: unknown): boolean
}

/** A file that has been read, and waits for its commit. */
interface Pending {
  readonly path: string
  readonly digest: string
  readonly stamp: string | undefined
  readonly operation: Operation
}

const lookEveryMs = 500
const maxBatchFiles = 1_000
const maxBatchBytes = 4 * 1024 * 1024

export class FolderImport {
  private readonly lender: Lender
  private readonly folder: string
  private readonly options: MirrorOptions
  private readonly prefix: string
  private readonly ledger: Ledger
  private readonly tally = new Tally()
  /** The files that this run has found in step with their keys. */
  private readonly current = new Map<string, { digest: string; stamp: string | undefined }>()
  /** Undefined until a pass has been completed. */
  private lastListing: Listing | undefined
  private lookMs = 0

  constructor(lender: Lender, folder: string, options: MirrorOptions) {
    checkMirror('importFolder', folder, options)
    this.lender = lender
    this.folder = resolve(folder)
    this.options = options
    this.prefix = options.prefix ?? ''
    const id = { direction: 'import', collection: lender.name, prefix: this.prefix, folder: this.folder } as const
    this.ledger = new Ledger(options.stateFile, id)
  }

  /** It looks, and does not listen: events are lost on network disks and in containers, and run out on large trees. */
  async run(): Promise<MirrorResult> {
    const { watch, onPass, signal } = this.options
    await this.pass()
    const first = await this.tally.finish(onPass)
    if (!watch) return first
    for (;;) {
      await delay(pauseAfter(this.lookMs, lookEveryMs), undefined, { signal }).catch(() => signal?.throwIfAborted())
      try {
        await this.pass()
      } catch (error) {
        if (!hasCode(error, 'INVALID_FILE', 'DISK_FULL') && !this.lender.mayPass(error)) throw error
        this.tally.fail(this.prefix, messageOf(error).replace(/\.$/, ''))
      }
      await this.tally.finish(onPass)
    }
  }

  private async pass(): Promise<void> {
    const { ledger, tally, prefix, lastListing: last } = this
    const startMs = performance.now()
    const listing = await listFolder(this.folder, (path) => ledger.isOwnFile(path), this.options.signal)
    this.lookMs = performance.now() - startMs
    for (const [path, reason] of listing.skipped) tally.skip(prefix + path, reason)
    for (const [path, reason] of listing.unreadable) tally.fail(prefix + path, reason)
    for (const path of this.current.keys()) if (!listing.files.has(path)) this.current.delete(path)

    const changed = await this.changedIn(listing)
    const gone = this.options.delete ? this.goneFrom(listing) : []
    if (last === undefined || changed.length + gone.length > 0) {
      if (listing.files.size > 0) ledger.inode = listing.inode
      try {
        await this.lender.lend(async (collection) => {
          const keeping = await collection.keeping()
          await this.copy(collection, changed, keeping)
          await this.remove(collection, gone, keeping)
        })
      } finally {
        ledger.save()
      }
    }
    this.lastListing = listing
  }

  /** A watcher takes a file only once it has stood still from one look to the next, since it may be half written. */
  private async changedIn({ files }: Listing): Promise<[string, SourceFile][]> {
    const last = this.lastListing
    if (last === undefined) return [...files]
    const changed: [string, SourceFile][] = []
    for (const [path, file] of files) {
      const [stamp, known, before] = [stampOf(file.stats), this.current.get(path), last.files.get(path)]
      if (known?.stamp === stamp || before === undefined || stampOf(before.stats) !== stamp) continue
      // Read here too, so that a file that is only touched, or cannot be read, does not open the node.
      const lasting = lastingStampOf(file.stats)
      const digest = (await this.read(path, file))?.digest
      if (digest === undefined) continue
      if (digest === known?.digest) known.stamp = lasting
      else changed.push([path, file])
    }
    return changed
  }

  /** An editor removes a file for a moment as it saves, so a watcher must have missed it twice. */
  private goneFrom(listing: Listing): string[] {
    const last = this.lastListing ?? listing
    const gone = [...this.ledger.files.keys()].filter((path) => isGone(path, listing) && isGone(path, last))
    if (gone.length === 0 || listing.files.size > 0 || listing.inode === this.ledger.inode) return gone
    this.tally.fail(
      this.prefix,
      'the folder is empty, and is another one than before. Is its disk mounted? No key is deleted until it holds a file',
    )
    return []
  }

  private async read(path: string, file: SourceFile): Promise<{ value: Buffer; digest: string } | undefined> {
    try {
      checkKey(this.prefix + path)
      const value = await readWhole(file.realPath, file.stats)
      return { value, digest: digestOf(value) }
    } catch (error) {
      this.tally.fail(this.prefix + path, reasonOf(error))
      return undefined
    }
  }

  private async copy(collection: Mirrored, files: readonly [string, SourceFile][], keeping: Keeping): Promise<void> {
    const { ttlMs, signal } = this.options
    const { ledger } = this
    // A lifetime or an age is renewed by writing the value again.
    const renews = ttlMs !== undefined || keeping.maxAgeMs !== null
    // A send-only node drops what it has delivered, so only the ledger can tell that a file has been sent.
    const epoch = keeping.sendOnly && !renews ? epochOf(await collection.cursor()) : undefined
    if (ledger.sentFrom !== epoch) ledger.sentFrom = undefined
    const sentDigestOf = (key: string): string | undefined =>
      ledger.sentFrom === undefined ? undefined : ledger.files.get(key.slice(this.prefix.length))
    const storedDigestOf = renews
      ? undefined
      : await storedDigests(collection, { prefix: this.prefix, count: files.length, signal, sentDigestOf })
    let pending: Pending[] = []
    let pendingBytes = 0
    const commit = async (): Promise<void> => {
      if (pending.length > 0) await collection.batch(pending.map(({ operation }) => operation))
      for (const one of pending) this.noteCurrent(one)
      this.tally.written += pending.length
      pending = []
      pendingBytes = 0
    }
    for (const [path, file] of files) {
      this.options.signal?.throwIfAborted()
      const key = this.prefix + path
      const stamp = lastingStampOf(file.stats)
      const read = await this.read(path, file)
      if (read === undefined) continue
      const { value, digest } = read
      try {
        if ((await storedDigestOf?.(key)) === digest) {
          this.noteCurrent({ path, digest, stamp })
          this.tally.unchanged++
          continue
        }
      } catch (error) {
        if (!hasCode(error, 'DAMAGED')) throw error
        this.tally.fail(key, reasonOf(error))
        continue
      }
      pending.push({ path, digest, stamp, operation: { op: 'put', key, value, ttlMs } })
      pendingBytes += value.length + Buffer.byteLength(key)
      if (pending.length >= maxBatchFiles || pendingBytes >= maxBatchBytes) await commit()
    }
    await commit()
    if (this.lastListing === undefined) ledger.sentFrom = epoch
  }

  private noteCurrent({ path, digest, stamp }: Omit<Pending, 'operation'>): void {
    this.current.set(path, { digest, stamp })
    this.ledger.files.set(path, digest)
  }

  /** Each delete names the version that was looked at, so that no write that has arrived since is lost. */
  private async remove(collection: Mirrored, paths: readonly string[], { sendOnly }: Keeping): Promise<void> {
    for (const path of paths) {
      this.options.signal?.throwIfAborted()
      const key = this.prefix + path
      try {
        const entry = await collection.getEntry(key)
        if (entry !== undefined && (entry.conflict || digestOf(entry.value) !== this.ledger.files.get(path))) {
          this.tally.skip(key, 'its file is gone, but another write has changed the key, so it stays')
        } else if (entry !== undefined || sendOnly) {
          await collection.batch([{ op: 'delete', key, ifVersion: entry?.version ?? null }])
          this.tally.deleted++
        }
        this.ledger.files.delete(path)
      } catch (error) {
        if (!hasCode(error, 'VERSION_MISMATCH', 'DAMAGED')) throw error
        this.tally.fail(key, error.code === 'DAMAGED' ? reasonOf(error) : 'it changed as it was to be deleted')
      }
    }
  }
}
