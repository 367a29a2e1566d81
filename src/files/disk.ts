import { hash } from 'node:crypto'
import { type BigIntStats, constants } from 'node:fs'
import { lstat, open } from 'node:fs/promises'
import { getSystemErrorMap } from 'node:util'
import { PeelsyncError } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { pathsIn } from '../node/system/paths.js'

/** Why one file cannot be mirrored. The others go on. */
export class FileProblem extends Error {}

/** The coarsest clock of a file system, FAT's. Within one tick, a file can change and keep its times. */
const tickMs = 2_000

/** The reason to give for one file. Any other error is passed on. */
export function reasonOf(error: unknown): string {
  if (error instanceof FileProblem) return error.message
  if (error instanceof PeelsyncError && ['DAMAGED', 'LIMIT_EXCEEDED'].includes(error.code))
    return error.message.replace(/\.$/, '')
  const [code, words] = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0) ?? []
  if (code === undefined) throw error
  return `${words} (${code})`
}

export function isMissing(error: unknown): boolean {
  return ['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '')
}

/** Of the entry itself, and not of what a link leads to. */
export async function statOf(path: string): Promise<BigIntStats | undefined> {
  try {
    return await lstat(path, { bigint: true })
  } catch (error) {
    if (isMissing(error)) return undefined
    throw error
  }
}

/** Changes whenever the file does. */
export function stampOf({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return `${ino}:${size}:${mtimeNs}:${ctimeNs}`
}

/** A stamp that vouches for what is read after this call, or undefined while the file is too fresh for that. */
export function lastingStampOf(stats: BigIntStats): string | undefined {
  return Math.abs(Date.now() - Number(stats.ctimeMs)) > tickMs ? stampOf(stats) : undefined
}

export function digestOf(bytes: Uint8Array): string {
  return hash('sha256', bytes, 'base64url')
}

/** One state of the file that was `seen` at a path, and of nothing that has taken its place since, be it a link or a pipe. */
export async function readWhole(path: string, seen: BigIntStats): Promise<Buffer> {
  const handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
  try {
    const before = await handle.stat({ bigint: true })
    if (!before.isFile() || before.ino !== seen.ino) throw new FileProblem('it changed while it was read')
    if (before.size > limits.maxValueBytes) throw new FileProblem('it is larger than a value can be, 16 MiB')
    const bytes = await handle.readFile()
    const after = await handle.stat({ bigint: true })
    if (stampOf(after) !== stampOf(before)) throw new FileProblem('it changed while it was read')
    return bytes
  } finally {
    await handle.close()
  }
}

/** A node's secrets must not become values, and no peer may write its settings. */
export async function isDataFolder(path: string): Promise<boolean> {
  const { store, newStore, identityKey } = pathsIn(path)
  return (await statOf(identityKey)) !== undefined && ((await statOf(newStore)) ?? (await statOf(store))) !== undefined
}
