import {
  appendFileSync,
  closeSync,
  constants,
  fstatSync,
  openSync,
  readdirSync,
  readSync,
  renameSync,
  rmSync,
  writevSync,
} from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import type { SketchShelf } from '../../store/sketch/saved-sketches.js'
import { systemCodeOf } from '../../store/sqlite/file-errors.js'
import { freeBytes } from '../../store/sqlite/log-space.js'
import { createInFolder } from '../../store/sqlite/private-files.js'

const { O_APPEND, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants
/** Records come first: a sketch takes at most this share of the room that is left. */
const mostShareOfFree = 1 / 8

/**
 * Saved sketches as files beside the store. A file is its checksum, the number of its runs of words, their lengths, the
 * runs, and then the log. One that cannot be read or written is thrown away.
 */
export class SketchFiles implements SketchShelf {
  private readonly dir: string
  /** The bytes that have been logged, by collection id, as far as this run knows. */
  private readonly logBytes = new Map<number, number>()

  constructor(dir: string) {
    this.dir = dir
    for (const name of readdirSync(dir)) {
      const [, id, draft] = /^sketch-(\d+)\.cache(\.new)?$/.exec(name) ?? []
      if (draft !== undefined) this.orDiscard(0, () => rmSync(join(dir, name)))
      else if (id !== undefined) this.logBytes.set(Number(id), 0)
    }
  }

  has(id: number): boolean {
    return this.logBytes.has(id)
  }

  load(id: number): { words: Uint32Array[]; log: Buffer } | undefined {
    const loaded = this.orDiscard(id, () => withFile(this.pathOf(id), O_RDONLY, read))
    if (loaded === undefined) this.discard(id)
    else this.logBytes.set(id, loaded.log.length)
    return loaded
  }

  save(id: number, words: readonly Uint32Array[]): void {
    const runs = [Uint32Array.from(words, ({ length }) => length), ...words]
    const bytes = runs.reduce((sum, { byteLength }) => sum + byteLength, 0)
    const draft = `${this.pathOf(id)}.new`
    this.discard(id)
    this.orDiscard(id, () => {
      if (bytes > freeBytes(this.dir) * mostShareOfFree) return
      createInFolder(draft)
      withFile(draft, O_WRONLY, (file) => writevSync(file, [Uint32Array.of(checksumOf(runs), words.length), ...runs]))
      renameSync(draft, this.pathOf(id))
      this.logBytes.set(id, 0)
    })
  }

  append(id: number, log: Uint8Array): number {
    const bytes = (this.logBytes.get(id) ?? 0) + log.length
    this.logBytes.set(id, bytes)
    this.orDiscard(id, () => withFile(this.pathOf(id), O_WRONLY | O_APPEND, (file) => appendFileSync(file, log)))
    return bytes
  }

  discard(id: number): void {
    this.logBytes.delete(id)
    for (const suffix of ['', '.new']) {
      try {
        rmSync(this.pathOf(id) + suffix, { force: true })
      } catch {
        // It will not add up when it is next read.
      }
    }
  }

  private pathOf(id: number): string {
    return join(this.dir, `sketch-${id}.cache`)
  }

  private orDiscard<T>(id: number, work: () => T): T | undefined {
    try {
      return work()
    } catch (error) {
      if (systemCodeOf(error) === undefined) throw error
      this.discard(id)
      return undefined
    }
  }
}

function withFile<T>(path: string, flags: number, work: (file: number) => T): T {
  const file = openSync(path, flags | O_NOFOLLOW)
  try {
    return work(file)
  } finally {
    closeSync(file)
  }
}

function read(file: number): { words: Uint32Array[]; log: Buffer } | undefined {
  let leftBytes = fstatSync(file).size
  /** A length that is damaged gives no words, and then the checksum fails. */
  const next = (length: number): Uint32Array => {
    const run = new Uint32Array(4 * length <= leftBytes ? length : 0)
    if (run.length > 0) leftBytes -= readSync(file, run)
    return run
  }
  const [checksum, count = 0] = next(2)
  const lengths = next(count)
  const words = Array.from(lengths, next)
  if (words.length === 0 || checksumOf([lengths, ...words]) !== checksum) return undefined
  const log = Buffer.alloc(leftBytes)
  return { words, log: log.subarray(0, log.length === 0 ? 0 : readSync(file, log)) }
}

function checksumOf(runs: readonly Uint32Array[]): number {
  return runs.reduce((sum, run) => (run.length === 0 ? sum : crc32(run, sum)), 0)
}
