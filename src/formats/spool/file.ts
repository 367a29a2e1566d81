import { randomUUID } from 'node:crypto'
import { mkdir, open, unlink, type FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import { failure, messageOf } from '../../model/errors.js'

/** An append-only scratch file with no name: closing it, or a crash, gives its space back. */
export class SpoolFile {
  size = 0
  readonly #handle: FileHandle
  readonly #dir: string

  constructor(handle: FileHandle, dir: string) {
    this.#handle = handle
    this.#dir = dir
  }

  static async create(dir: string): Promise<SpoolFile> {
    const path = join(dir, `import-${randomUUID()}.spool`)
    let handle: FileHandle | undefined
    try {
      await mkdir(dir, { recursive: true, mode: 0o700 })
      handle = await open(path, 'wx+', 0o600)
      await unlink(path)
      return new SpoolFile(handle, dir)
    } catch (error) {
      await handle?.close()
      throw storageFailure(dir, error)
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
      throw storageFailure(this.#dir, error)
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
      throw storageFailure(this.#dir, error)
    }
  }

  close(): Promise<void> {
    return this.#handle.close()
  }
}

function storageFailure(dir: string, error: unknown): Error {
  const { code } = error as NodeJS.ErrnoException
  if (code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG') {
    const message = `There is no room in ${dir} to sort the import. Free up to twice the file's size, or split the file.`
    return failure('DISK_FULL', message, error)
  }
  return failure('STORAGE_FAILED', `The import cannot use its scratch file in ${dir}: ${messageOf(error)}`, error)
}
