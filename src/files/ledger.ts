import { mkdirSync, readFileSync, realpathSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { failure } from '../model/errors.js'
import { onDisk, writeSecretFile } from '../node/system/files.js'
import { isMissing } from './disk.js'

/** What makes two runs the same mirror. */
export interface MirrorId {
  readonly direction: 'import' | 'export'
  readonly collection: string
  readonly prefix: string
  /** Absolute. */
  readonly folder: string
}

interface Saved {
  readonly mirror: string
  readonly files: [path: string, digest: string][]
  readonly folders: string[]
  readonly inode: string
  readonly sentFrom?: string | undefined
}

export function nameOfMirror({ direction, collection, prefix, folder }: MirrorId): string {
  return JSON.stringify([direction, collection, prefix, folder])
}

/**
 * What a mirror has copied, and so may remove. It is written after the copy, and an entry counts only while its digest
 * still fits. So a ledger that is behind, or lost, can only leave too much.
 */
export class Ledger {
  /** The digest of each path's content. */
  readonly files: Map<string, string>
  /** The folders that an export has made. */
  readonly folders: Set<string>
  /** That of the folder when an import last found files in it. */
  inode: string
  /** For a send-only collection: the epoch of the store that took these files for good. A restore begins another. */
  sentFrom: string | undefined
  private readonly path: string | undefined
  private readonly mirror: string
  private savedText: string

  constructor(path: string | undefined, id: MirrorId) {
    this.path = path === undefined ? undefined : withFolder(resolve(path))
    this.mirror = nameOfMirror(id)
    const saved = this.path === undefined ? undefined : load(this.path, this.mirror)
    this.files = new Map(saved?.files)
    this.folders = new Set(saved?.folders)
    this.inode = saved?.inode ?? ''
    this.sentFrom = saved?.sentFrom
    this.savedText = this.text()
  }

  /** It may lie inside the mirrored folder, and is no part of the mirror then. */
  isOwnFile(path: string): boolean {
    return this.path !== undefined && (path === this.path || path === `${this.path}.tmp`)
  }

  save(): void {
    if (this.path === undefined) return
    const text = this.text()
    if (text !== this.savedText) writeSecretFile(this.path, text)
    this.savedText = text
  }

  private text(): string {
    const { mirror, inode, sentFrom } = this
    const saved: Saved = { mirror, files: [...this.files], folders: [...this.folders], inode, sentFrom }
    return JSON.stringify(saved)
  }
}

function withFolder(path: string): string {
  return onDisk(`write ${path}`, () => {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    return join(realpathSync(dirname(path)), basename(path))
  })
}

function load(path: string, mirror: string): Saved | undefined {
  const text = onDisk(`read ${path}`, () => {
    try {
      return readFileSync(path, 'utf8')
    } catch (error) {
      if (isMissing(error)) return ''
      throw error
    }
  })
  if (text === '') return undefined
  const saved = parse(text)
  if (saved === undefined) {
    const wayOut = 'Delete it to start afresh; what was copied before and is gone at its source then stays.'
    throw failure('INVALID_FILE', `${path} does not hold the state of a mirror. ${wayOut}`)
  }
  if (saved.mirror === mirror) return saved
  throw failure('INVALID_INPUT', `${path} holds the state of another mirror, ${saved.mirror}. Give each its own file.`)
}

function parse(text: string): Saved | undefined {
  const areTexts = (list: unknown): boolean => Array.isArray(list) && list.every((one) => typeof one === 'string')
  try {
    const saved = JSON.parse(text) as Saved
    return areTexts([saved.mirror, saved.inode]) && areTexts(saved.folders) && saved.files.every(areTexts)
      ? saved
      : undefined
  } catch {
    return undefined
  }
}
