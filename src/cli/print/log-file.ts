import {
  appendFileSync,
  existsSync,
  fstatSync,
  ftruncateSync,
  lstatSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
} from 'node:fs'
import { join } from 'node:path'
import { writeSecretFile } from '../../node/system/files.js'

export const logFileIn = (dir: string): string => join(dir, 'daemon.log')

/**
 * The folder's `daemon.log`, kept to a size, with two older files beside it. It is copied and emptied, and not renamed:
 * Node cannot move standard error to a new file, and the report of a crash goes there.
 */
export class LogFile {
  private readonly path: string
  private readonly maxBytes: number
  private readonly descriptor: number

  private constructor(path: string, maxBytes: number) {
    this.path = path
    this.maxBytes = maxBytes
    this.descriptor = openSync(path, 'a+')
  }

  /** Undefined unless the descriptor leads to that file. A log that goes anywhere else is for its reader to rotate. */
  static behind(descriptor: number, dir: string, maxBytes: number): LogFile | undefined {
    const path = logFileIn(dir)
    try {
      const [file, behind] = [lstatSync(path), fstatSync(descriptor)]
      const isSame = file.isFile() && file.ino === behind.ino && file.dev === behind.dev
      return isSame && maxBytes > 0 ? new LogFile(path, maxBytes) : undefined
    } catch {
      return undefined
    }
  }

  write(line: string): void {
    try {
      const { size } = fstatSync(this.descriptor)
      if (size > 0 && size + Buffer.byteLength(line) > this.maxBytes) this.rotate(size)
      appendFileSync(this.descriptor, line)
    } catch {
      // A full disk costs lines, and must not end the daemon.
    }
  }

  private rotate(size: number): void {
    const [newer, older] = [`${this.path}.1`, `${this.path}.2`]
    try {
      // A log that grew without a limit is kept from its last whole lines.
      const tail = Buffer.alloc(Math.min(size, this.maxBytes))
      readSync(this.descriptor, tail, { position: size - tail.length })
      if (existsSync(newer)) renameSync(newer, older)
      writeSecretFile(newer, tail.length < size ? tail.subarray(tail.indexOf('\n') + 1) : tail)
    } catch {
      // With no room for a copy, the store needs the space more than anyone needs the old lines.
      rmSync(`${newer}.tmp`, { force: true, recursive: true })
    } finally {
      ftruncateSync(this.descriptor)
    }
  }
}
