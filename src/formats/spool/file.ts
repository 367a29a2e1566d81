import { randomUUID } from 'node:crypto'
import { mkdir, open, unlink, type FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import { failure, messageOf } from '../../model/errors.js'

const noRoomTo = {
  import: "sort the import. Free up to twice the file's size, or split the file.",
  export: 'hold the rest of the export for its slow reader. Export to a file, or set TMPDIR to a larger disk.',
}
type SpoolUse = keyof typeof noRoomTo

/** An append-only scratch file with no name: closing it, or a crash, gives its space back. */
export class SpoolFile {
  size = 0
  readonly #handle: FileHandle
  readonly #dir: string
  readonly #use: SpoolUse

  constructor(handle: FileHandle, dir: string, use: SpoolUse) {
    this.#handle = handle
    this.#dir = dir
    this.#use = use
  }

  static async create(dir: string, use: SpoolUse = 'import'): Promise<SpoolFile> {
    const path = join(dir, `${use}-${randomUUID()}.spool`)
    let handle: FileHandle | undefined
    try {
      await mkdir(dir, { recursive: true, mode: 0o700 })
      handle = await open(path, 'wx+', 0o600)
      await unlink(path)
      return new SpoolFile(handle, dir, use)
    } catch (error) {
      await handle?.close()
      throw storageFailure(dir, use, error)
    }
  }

  async append(bytes: Uint8Array): Promise<void> {
    try {
      for (let done = 0; done < bytes.length;) {
        const { bytesWritten } = await this.#handle.write(bytes, done, bytes.length - done, this.size)
        done += bytesWritten
        this.size += bytesWritten
      }
    } catch (error) {
      throw storageFailure(this.#dir, this.#use, error)
    }
  }

  /** Fills `target` with the bytes from `position` on. */
  async read(target: Uint8Array, position: number): Promise<void> {
    try {
      for (let done = 0; done < target.length;) {
        const { bytesRead } = await this.#handle.read(target, done, target.length - done, position + done)
        if (bytesRead === 0) throw new Error('the file is shorter than what was written to it')
        done += bytesRead
      }
    } catch (error) {
      throw storageFailure(this.#dir, this.#use, error)
    }
  }

  close(): Promise<void> {
    return this.#handle.close()
  }
}

function storageFailure(dir: string, use: SpoolUse, error: unknown): Error {
  const { code } = error as NodeJS.ErrnoException
  if (code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG') {
    return failure('DISK_FULL', `There is no room in ${dir} to ${noRoomTo[use]}`, error)
  }
  return failure('STORAGE_FAILED', `The ${use} cannot use its scratch file in ${dir}: ${messageOf(error)}`, error)
}
