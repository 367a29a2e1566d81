import { isUtf8 } from 'node:buffer'
import type { BigIntStats } from 'node:fs'
import { readdir, realpath, stat } from 'node:fs/promises'
import { dirname, join, sep } from 'node:path'
import { failure } from '../model/errors.js'
import { FileProblem, isDataFolder, isMissing, reasonOf, statOf } from './disk.js'
import { foldersOf, makerOfDraft } from './names.js'

export interface SourceFile {
  /** With no link in it. */
  readonly realPath: string
  readonly stats: BigIntStats
}

/** One look at a folder. Paths have "/" between their names. */
export interface Listing {
  readonly inode: string
  readonly files: Map<string, SourceFile>
  /** With the reason. What is at or below such a path is not known to be gone. */
  readonly skipped: Map<string, string>
  readonly unreadable: Map<string, string>
}

class Skipped extends Error {}

export async function listFolder(
  folder: string,
  isExcluded: (realPath: string) => boolean,
  signal: AbortSignal | undefined,
): Promise<Listing> {
  const visit = async (listing: Listing, root: string, directory: string, above: string): Promise<void> => {
    const names = await readdir(directory, { encoding: 'buffer' })
    for (const bytes of names.sort((a, b) => a.compare(b))) {
      signal?.throwIfAborted()
      const name = bytes.toString()
      const [path, full] = [above + name, join(directory, name)]
      if (makerOfDraft(name) !== undefined || isExcluded(full)) continue
      try {
        if (!isUtf8(bytes)) throw new FileProblem('its name is not UTF-8')
        const stats = await statOf(full)
        if (stats === undefined) continue
        if (stats.isFile()) listing.files.set(path, { realPath: full, stats })
        else if (stats.isSymbolicLink()) listing.files.set(path, await follow(root, full))
        else if (!stats.isDirectory()) throw new Skipped('it is not a plain file')
        else if (await isDataFolder(full)) throw new Skipped("it is a node's data folder")
        else await visit(listing, root, full, `${path}/`)
      } catch (error) {
        if (error instanceof Skipped) listing.skipped.set(path, error.message)
        else listing.unreadable.set(path, reasonOf(error))
      }
    }
  }

  try {
    // Anew each time, since a release is often put in place by turning a link.
    const root = await realpath(folder)
    if (await isDataFolder(root)) throw new FileProblem("it is a node's data folder, and holds its secrets")
    const inode = String((await stat(root, { bigint: true })).ino)
    const listing: Listing = { inode, files: new Map(), skipped: new Map(), unreadable: new Map() }
    await visit(listing, root, root, '')
    return listing
  } catch (error) {
    throw failure('INVALID_FILE', `Cannot import the folder ${folder}: ${reasonOf(error)}.`, error)
  }
}

/** A link to a file in the folder stands for that file. One to a folder could make a circle. */
async function follow(root: string, link: string): Promise<SourceFile> {
  const realPath = await realpath(link).catch((error: NodeJS.ErrnoException) => {
    throw isMissing(error) || error.code === 'ELOOP' ? new Skipped('it is a link that leads nowhere') : error
  })
  const inside = root.endsWith(sep) ? root : root + sep
  if (!(realPath + sep).startsWith(inside)) throw new Skipped('it is a link that leads outside the folder')
  const stats = await stat(realPath, { bigint: true })
  if (!stats.isFile()) throw new Skipped('it is a link to something other than a file')
  for (let above = dirname(realPath); above.length > root.length; above = dirname(above)) {
    if (await isDataFolder(above)) throw new Skipped("it is a link into a node's data folder")
  }
  return { realPath, stats }
}

export function isGone(path: string, { files, skipped, unreadable }: Listing): boolean {
  if (files.has(path)) return false
  return ![...foldersOf(path), path].some((one) => skipped.has(one) || unreadable.has(one))
}
