// What the two directions share: their options, their result, and how a pass is tallied.
import { failure } from '../model/errors.js'
import { checkLifetime } from '../model/retention.js'
import { checkPrefix } from '../model/validation.js'
import type { Collection } from '../node/public/collection.js'
import { describeUnknown, type OptionNames, unknownIn } from '../node/public/known-options.js'

export interface MirrorOptions {
  /** What stands before each file's path in its key. It ends in "/". */
  readonly prefix?: string | undefined
  /** Remove what this mirror has copied, once its source is gone. It needs `stateFile`. */
  readonly delete?: boolean | undefined
  /** Where the mirror remembers what it has copied. Each mirror needs its own. */
  readonly stateFile?: string | undefined
  /** Only for an import: each key expires this long after it is written. Every run then writes every file. */
  readonly ttlMs?: number | undefined
  /** Go on copying changes until the signal aborts. */
  readonly watch?: boolean | undefined
  /** Called after the first pass, and after each later one that has news. */
  readonly onPass?: ((result: MirrorResult) => unknown) | undefined
  readonly signal?: AbortSignal | undefined
}

export interface MirrorProblem {
  readonly key: string
  readonly reason: string
}

export interface MirrorResult {
  readonly written: number
  readonly unchanged: number
  readonly deleted: number
  /** Left alone by design, such as a link that leads outside the folder. */
  readonly skipped: readonly MirrorProblem[]
  /** What should have been copied or removed, and could not be. */
  readonly failed: readonly MirrorProblem[]
}

export type Mirrored = Pick<Collection, 'name' | 'list' | 'getEntry' | 'batch' | 'watch' | 'cursor' | 'keeping'>

/** A typed collection has most of the same calls, and would store each file as the JSON of its bytes. */
export function checkMirrored(call: string, collection: unknown): void {
  if (typeof (collection as Partial<Mirrored> | null | undefined)?.keeping === 'function') return
  throw failure('INVALID_INPUT', `${call}() takes what node.collection() gives, and then the path of a folder.`)
}

const optionNames: OptionNames<MirrorOptions> = {
  prefix: true,
  delete: true,
  stateFile: true,
  ttlMs: true,
  watch: true,
  onPass: true,
  signal: true,
}

/** A misspelt `prefix` would widen what is overwritten, so an unknown option is refused. */
export function checkMirror(call: string, folder: unknown, options: MirrorOptions): void {
  const { prefix = '', stateFile, signal } = options
  const unknown = unknownIn(options, optionNames)
  if (unknown.length > 0) throw failure('INVALID_INPUT', describeUnknown(call, unknown, optionNames))
  if (typeof folder !== 'string' || folder === '') throw failure('INVALID_INPUT', 'The path of the folder is missing.')
  checkPrefix(prefix)
  if (prefix !== '' && !prefix.endsWith('/')) {
    throw failure('INVALID_INPUT', `With a folder, the prefix must end in "/", as in ${JSON.stringify(`${prefix}/`)}.`)
  }
  if (options.delete && stateFile === undefined) {
    throw failure('INVALID_INPUT', '"delete" needs a "stateFile", by which the mirror knows what it has copied.')
  }
  if (options.ttlMs !== undefined) {
    if (call !== 'importFolder') throw failure('INVALID_INPUT', '"ttlMs" is for an import: a file has no lifetime.')
    checkLifetime('A lifetime', options.ttlMs)
  }
  signal?.throwIfAborted()
}

/** Counts a pass. A problem that lasts is told once. */
export class Tally {
  written = 0
  unchanged = 0
  deleted = 0
  private problems = new Map<string, MirrorProblem & { kind: 'skipped' | 'failed' }>()
  private told = new Map<string, string>()
  private isFirst = true

  skip(key: string, reason: string): void {
    this.problems.set(key, { kind: 'skipped', key, reason })
  }

  fail(key: string, reason: string): void {
    this.problems.set(key, { kind: 'failed', key, reason })
  }

  forget(key: string): void {
    this.problems.delete(key)
  }

  /** Ends a pass. `stillOpen` says which keys that the pass did not look at may still have their problem. */
  async finish(onPass: MirrorOptions['onPass'], stillOpen?: (key: string) => boolean): Promise<MirrorResult> {
    const { written, unchanged, deleted, isFirst } = this
    const all = [...this.problems.values()]
    const news = all.filter(({ key, reason }) => this.told.get(key) !== reason)
    const ofKind = (wanted: string): MirrorProblem[] =>
      news.filter(({ kind }) => kind === wanted).map(({ key, reason }) => ({ key, reason }))
    const result = { written, unchanged, deleted, skipped: ofKind('skipped'), failed: ofKind('failed') }
    this.told = new Map([...this.told].filter(([key]) => stillOpen?.(key)))
    for (const { key, reason } of all) this.told.set(key, reason)
    this.problems = new Map()
    this.written = this.unchanged = this.deleted = 0
    this.isFirst = false
    if (isFirst || written + deleted + news.length > 0) await onPass?.(result)
    return result
  }
}

/** The pause between two looks at a folder, such that looking takes a twentieth of the time at most. */
export function pauseAfter(lookMs: number, leastMs: number): number {
  return Math.min(Math.max(leastMs, 20 * lookMs), 60_000)
}
