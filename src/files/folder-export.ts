import { resolve } from 'node:path'
import { raceSignal } from 'race-signal'
import { hasCode } from '../model/errors.js'
import { Signal, withSignals } from '../model/signal.js'
import type { RawEntry } from '../node/public/types.js'
import { digestOf, lastingStampOf, reasonOf, stampOf } from './disk.js'
import { Ledger } from './ledger.js'
import { checkMirror, type Mirrored, type MirrorOptions, type MirrorResult, pauseAfter, Tally } from './mirror.js'
import { faultOfPath } from './names.js'
import { TargetFolder } from './target-folder.js'

/** How often a watcher looks for files that were changed by hand, and tries again those that failed. */
const lookEveryMs = 2_000

export class FolderExport {
  private readonly collection: Mirrored
  private readonly target: TargetFolder
  private readonly ledger: Ledger
  private readonly options: MirrorOptions
  private readonly prefix: string
  private readonly tally = new Tally()
  /** The files that this run has put in step with their keys, with the stamp that vouches for it, if any does yet. */
  private readonly current = new Map<string, string | undefined>()
  /** When lifetimes end. A store that no process owns tells its readers nothing of that. */
  private readonly ends = new Map<string, number>()
  private readonly failed = new Set<string>()

  private constructor(collection: Mirrored, target: TargetFolder, ledger: Ledger, options: MirrorOptions) {
    this.collection = collection
    this.target = target
    this.ledger = ledger
    this.options = options
    this.prefix = options.prefix ?? ''
  }

  static async run(collection: Mirrored, given: string, options: MirrorOptions): Promise<MirrorResult> {
    checkMirror('exportFolder', given, options)
    const { prefix = '', stateFile, watch } = options
    const folder = resolve(given)
    const ledger = new Ledger(stateFile, { direction: 'export', collection: collection.name, prefix, folder })
    const mirror = new FolderExport(collection, await TargetFolder.open(folder, ledger), ledger, options)
    if (!watch) return mirror.pass(() => mirror.copyAll())
    for (;;) {
      try {
        return await mirror.follow()
      } catch (error) {
        // The store was realigned, so everything is looked at again.
        if (!hasCode(error, 'STALE_CURSOR')) throw error
      }
    }
  }

  /** Gives the first pass's result once the node has closed. */
  private async follow(): Promise<MirrorResult> {
    const { signal } = this.options
    const leaving = new AbortController()
    const news = new Signal()
    const changed = new Set<string>()
    const feed = { isOver: false }
    // Begun before the first pass, so that no change falls between the two. Only paths wait, and no values.
    const feeding = withSignals([signal, leaving.signal], async (stop) => {
      for await (const { key } of this.collection.watch({ prefix: this.prefix, signal: stop })) {
        changed.add(key.slice(this.prefix.length))
        news.emit()
      }
    })
    const fed = feeding
      .catch(() => {})
      .then(() => {
        feed.isOver = true
        news.emit()
      })
    let timer: NodeJS.Timeout | undefined
    try {
      const first = await this.pass(() => this.copyAll())
      for (let lookAtMs = performance.now() + lookEveryMs; !feed.isOver; clearTimeout(timer)) {
        timer = setTimeout(() => news.emit(), lookAtMs - performance.now())
        if (changed.size === 0) await news.next()
        const startMs = performance.now()
        if (startMs >= lookAtMs) {
          for (const path of await this.inDoubt()) changed.add(path)
          lookAtMs = performance.now() + pauseAfter(performance.now() - startMs, lookEveryMs)
        }
        const paths = [...changed]
        changed.clear()
        if (paths.length === 0 || feed.isOver) continue
        await this.pass(() => this.update(paths)).catch(async (error: unknown) => {
          if (!hasCode(error, 'CLOSED')) throw error
          await raceSignal(fed, signal)
        })
      }
      await feeding
      return first
    } finally {
      clearTimeout(timer)
      leaving.abort()
      await fed
    }
  }

  private async pass(work: () => Promise<void>): Promise<MirrorResult> {
    try {
      await work()
    } finally {
      await this.target.flush()
      this.saveLedger()
    }
    return this.tally.finish(this.options.onPass, (key) => this.failed.has(key.slice(this.prefix.length)))
  }

  /** A watcher outlives a full disk, and saves with a later pass. */
  private saveLedger(): void {
    try {
      this.ledger.save()
    } catch (error) {
      if (!this.options.watch || !hasCode(error, 'DISK_FULL')) throw error
      this.tally.fail(this.prefix, error.message.replace(/\.$/, ''))
    }
  }

  private async copyAll(): Promise<void> {
    const { prefix, options } = this
    const unseen = new Set(this.ledger.files.keys())
    const blocked: string[] = []
    for await (const entry of this.collection.list({ prefix, signal: options.signal })) {
      const path = entry.key.slice(prefix.length)
      unseen.delete(path)
      await this.place(path, entry).catch(() => blocked.push(path))
    }
    // A listing may leave a damaged key out, so each is asked for by name before its file goes.
    await this.update([...(options.delete ? unseen : []), ...blocked])
  }

  /** A file may stand where a folder is to be, so what fails is tried again after a removal. */
  private async update(paths: readonly string[]): Promise<void> {
    const blocked: string[] = []
    const deletedBefore = this.tally.deleted
    for (const path of paths) if (!(await this.refresh(path))) blocked.push(path)
    if (this.tally.deleted > deletedBefore) for (const path of blocked) await this.refresh(path)
  }

  /** Brings one path in step with its key, and says whether that worked. */
  private async refresh(path: string): Promise<boolean> {
    this.options.signal?.throwIfAborted()
    const key = this.prefix + path
    try {
      const entry = await this.collection.getEntry(key)
      this.tally.forget(key)
      await (entry === undefined ? this.withdraw(path) : this.place(path, entry))
      this.failed.delete(path)
      return true
    } catch (error) {
      this.tally.fail(key, reasonOf(error))
      this.failed.add(path)
      this.current.delete(path)
      return false
    }
  }

  private async place(path: string, { value, expiresAt }: RawEntry): Promise<void> {
    const before = this.options.watch ? await this.target.stat(path).catch(() => undefined) : undefined
    const stamp = before && lastingStampOf(before)
    const wasWritten = await this.target.put(path, value)
    this.tally[wasWritten ? 'written' : 'unchanged']++
    this.ledger.files.set(path, digestOf(value))
    if (!this.options.watch) return
    this.current.set(path, wasWritten ? undefined : stamp)
    if (expiresAt === undefined) this.ends.delete(path)
    else this.ends.set(path, expiresAt)
  }

  private async withdraw(path: string): Promise<void> {
    this.current.delete(path)
    this.ends.delete(path)
    const digest = this.ledger.files.get(path)
    if (!this.options.delete || digest === undefined) return
    const outcome = await this.target.remove(path, digest)
    this.ledger.files.delete(path)
    if (outcome === 'removed') this.tally.deleted++
    if (outcome === 'changed')
      this.tally.skip(this.prefix + path, 'the key is gone, but its file was changed here, so it stays')
  }

  private async inDoubt(): Promise<string[]> {
    // A key that no file can have fails until it is deleted, which is a change.
    const paths = [...this.failed].filter((path) => faultOfPath(path) === undefined)
    for (const [path, stamp] of this.current) {
      const stats = await this.target.stat(path).catch(() => undefined)
      const hasEnded = (this.ends.get(path) ?? Infinity) <= Date.now()
      if (hasEnded || stats === undefined || stampOf(stats) !== stamp) paths.push(path)
    }
    return paths
  }
}
