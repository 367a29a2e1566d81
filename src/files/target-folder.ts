import type { BigIntStats } from 'node:fs'
import { mkdir, open, readdir, realpath, rename, rm, rmdir, unlink } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { failure } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { digestOf, FileProblem, isDataFolder, readWhole, reasonOf, statOf } from './disk.js'
import type { Ledger } from './ledger.js'
import { draftName, faultOfPath, foldersOf, makerOfDraft } from './names.js'

/** A process id may be in use again after a reboot. No draft takes this long. */
const draftLifeMs = 3_600_000

/** The folder of an export. Nothing here passes through a link, or touches anything but a plain file. */
export class TargetFolder {
  private readonly root: string
  private readonly ledger: Ledger
  private readonly swept = new Set<string>()
  private readonly unsynced = new Set<string>()
  /** The paths that are in place, as a file system that ignores case and accents' form sees them. */
  private readonly spellings = new Map<string, string>()

  private constructor(root: string, ledger: Ledger) {
    this.root = root
    this.ledger = ledger
  }

  static async open(folder: string, ledger: Ledger): Promise<TargetFolder> {
    try {
      await mkdir(folder, { recursive: true })
      if (await isDataFolder(folder)) throw new FileProblem("it is a node's data folder")
      return new TargetFolder(await realpath(folder), ledger)
    } catch (error) {
      throw failure('INVALID_FILE', `Cannot export to the folder ${folder}: ${reasonOf(error)}.`, error)
    }
  }

  /** Undefined if nothing is there. */
  stat(path: string): Promise<BigIntStats | undefined> {
    return statOf(join(this.root, path))
  }

  /** Makes the file hold the value, and says whether that took a write. */
  async put(path: string, value: Uint8Array): Promise<boolean> {
    const full = await this.reach(path, true)
    const old = await statOf(full)
    if (old !== undefined && !old.isFile()) throw new FileProblem(`${describe(old)} is in its place`)
    const twin = await this.twinOf(path, old)
    if (twin !== undefined) throw new FileProblem(`it is the same file here as ${JSON.stringify(twin)}`)
    const isSame = old?.size === BigInt(value.length) && (await readWhole(full, old)).equals(value)
    if (!isSame) await this.replace(full, value, old)
    this.spellings.set(folded(path), path)
    return !isSame
  }

  /** Removes a file only if it still has this digest. */
  async remove(path: string, digest: string): Promise<'removed' | 'absent' | 'changed'> {
    if (faultOfPath(path) === undefined && (await this.stat(path)) === undefined) return 'absent'
    const full = await this.reach(path, false)
    const stats = await statOf(full)
    if (stats === undefined || (await this.twinOf(path, stats)) !== undefined) return 'absent'
    if (!stats.isFile() || stats.size > limits.maxValueBytes) return 'changed'
    if (digestOf(await readWhole(full, stats)) !== digest) return 'changed'
    await unlink(full)
    this.spellings.delete(folded(path))
    this.unsynced.add(dirname(full))
    await this.prune(path)
    return 'removed'
  }

  /** Makes the new names last through a power cut. */
  async flush(): Promise<void> {
    for (const directory of this.unsynced) {
      // Some systems cannot sync a folder, and it may be gone. The files are whole either way.
      const handle = await open(directory).catch(() => undefined)
      await handle?.sync().catch(() => {})
      await handle?.close()
    }
    this.unsynced.clear()
  }

  /** Checks each folder on the way to a path, and gives the whole path. */
  private async reach(path: string, makesFolders: boolean): Promise<string> {
    const fault = faultOfPath(path)
    if (fault !== undefined) throw new FileProblem(fault)
    if (this.ledger.isOwnFile(join(this.root, path))) throw new FileProblem("the mirror's state is in its place")
    for (const above of ['', ...foldersOf(path)]) {
      const directory = join(this.root, above)
      const stats = await statOf(directory)
      if (stats === undefined && makesFolders) {
        await mkdir(directory)
        if (above !== '') this.ledger.folders.add(above)
        this.unsynced.add(dirname(directory))
      } else if (stats !== undefined && !stats.isDirectory()) {
        throw new FileProblem(`${describe(stats)} is in the place of its folder ${JSON.stringify(above)}`)
      } else if (await isDataFolder(directory)) {
        throw new FileProblem("it would be in a node's data folder")
      }
      await this.sweep(directory)
    }
    return join(this.root, path)
  }

  private async replace(full: string, value: Uint8Array, old: BigIntStats | undefined): Promise<void> {
    const draft = join(dirname(full), draftName())
    const handle = await open(draft, 'wx', old === undefined ? 0o666 : 0o600)
    try {
      try {
        await handle.writeFile(value)
        if (old !== undefined) {
          // A file keeps who may read it, as far as this user and this file system can arrange that.
          await handle
            .chown(Number(old.uid), Number(old.gid))
            .catch(() => handle.chown(-1, Number(old.gid)).catch(() => {}))
          await handle.chmod(Number(old.mode) & 0o777).catch(() => {})
        }
        await handle.sync()
      } finally {
        await handle.close()
      }
      await rename(draft, full)
    } catch (error) {
      await rm(draft, { force: true })
      throw error
    }
    this.unsynced.add(dirname(full))
  }

  /** Another path of the mirror that leads to the same file, where the two would overwrite each other for ever. */
  private async twinOf(path: string, stats: BigIntStats | undefined): Promise<string | undefined> {
    const other = this.spellings.get(folded(path))
    if (stats === undefined || other === undefined || other === path) return undefined
    return (await this.stat(other))?.ino === stats.ino ? other : undefined
  }

  /** Removes the folders above a path that the mirror has made, as far as they are empty. */
  private async prune(path: string): Promise<void> {
    for (const above of foldersOf(path).toReversed()) {
      if (!this.ledger.folders.has(above)) return
      try {
        await rmdir(join(this.root, above))
      } catch {
        return
      }
      this.ledger.folders.delete(above)
    }
  }

  /** Removes the drafts of an export that was killed. */
  private async sweep(directory: string): Promise<void> {
    if (this.swept.has(directory)) return
    this.swept.add(directory)
    for (const name of await readdir(directory).catch(() => [])) {
      const maker = makerOfDraft(name)
      const stats = maker === undefined ? undefined : await statOf(join(directory, name))
      if (maker === undefined || !stats?.isFile()) continue
      const isLeft = !isRunning(maker) || Date.now() - Number(stats.mtimeMs) > draftLifeMs
      if (isLeft) await unlink(join(directory, name)).catch(() => {})
    }
  }
}

function folded(path: string): string {
  return path.normalize().toLowerCase()
}

function describe(stats: BigIntStats): string {
  return stats.isSymbolicLink()
    ? 'a link'
    : stats.isDirectory()
      ? 'a folder'
      : stats.isFile()
        ? 'a file'
        : 'a special file'
}

function isRunning(pid: number): boolean {
  try {
    // Signal 0 only asks.
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}
