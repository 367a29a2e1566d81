import { randomBytes } from 'node:crypto'
import { existsSync, rmSync, truncateSync } from 'node:fs'
import { hasCode } from '../../model/errors.js'
import { sizeOfFile } from '../../store/sqlite/file-errors.js'
import { freeBytes, type LogSpace } from '../../store/sqlite/log-space.js'
import { createInFolder } from '../../store/sqlite/private-files.js'
import type { Reserve } from '../../store/sqlite/shrinker.js'
import { pathsIn } from '../system/paths.js'

/** Starting takes 32 KiB for each 4 MiB of SQLite's log, and a block each for the API's token and address. */
const reserveBytes = 256 * 1024
const stepBytes = 16 * 1024

/** Holds a little of the disk back while there is plenty, so that the node can still start once there is none. */
export function fillReserve(dir: string): void {
  const { reserve } = pathsIn(dir)
  if (sizeOfFile(reserve) >= reserveBytes || freeBytes(dir) < 4 * reserveBytes) return
  try {
    rmSync(reserve, { force: true })
    // Random, so that a file system that compresses holds all of it.
    createInFolder(reserve, randomBytes(reserveBytes))
  } catch {
    // A node runs as well without.
  }
}

/** A log that has outgrown its disk can move once its records are deleted, and the deletes need a little room. */
export function freeStuckLog(dir: string, space: LogSpace): void {
  if (space.isMovable) return
  rmSync(pathsIn(dir).reserve, { force: true })
  space.emptyLog()
}

export function reserveIn(dir: string): Reserve {
  return {
    bytes: () => sizeOfFile(pathsIn(dir).reserve),
    spendOn: (work) => withReserve(dir, work),
    refill() {
      // The folder may have been renamed since it was opened.
      if (existsSync(dir)) fillReserve(dir)
    },
  }
}

/** Runs a step of starting or of shrinking, and gives the reserve back bit by bit for as long as the disk is too full for it. */
export function withReserve<T>(dir: string, work: () => T): T {
  const { reserve } = pathsIn(dir)
  for (;;) {
    try {
      return work()
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL') || sizeOfFile(reserve) === 0) throw error
      truncateSync(reserve, Math.max(0, sizeOfFile(reserve) - stepBytes))
    }
  }
}
