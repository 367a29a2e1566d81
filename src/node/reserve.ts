import { randomBytes } from 'node:crypto'
import { appendFileSync, statfsSync, statSync, truncateSync } from 'node:fs'
import { hasCode } from '../model/errors.js'
import { pathsIn } from './paths.js'

/** Starting takes 32 KiB for each 32 MiB of SQLite's log, and a block each for the API's token and address. */
const reserveBytes = 256 * 1024
const stepBytes = 16 * 1024

export function freeBytes(dir: string): number {
  const { bavail, bsize } = statfsSync(dir)
  return bavail * bsize
}

/** Holds a little of the disk back while there is plenty, so that the node can still start once there is none. */
export function fillReserve(dir: string): void {
  const { reserve } = pathsIn(dir)
  const missingBytes = reserveBytes - sizeOf(reserve)
  if (missingBytes <= 0 || freeBytes(dir) < 4 * reserveBytes) return
  try {
    // Random, so that a file system that compresses holds all of it.
    appendFileSync(reserve, randomBytes(missingBytes), { mode: 0o600 })
  } catch {
    // A node runs as well without.
  }
}

/** Runs a step of starting, and gives the reserve back bit by bit for as long as the disk is too full for it. */
export function withReserve<T>(dir: string, work: () => T): T {
  const { reserve } = pathsIn(dir)
  for (;;) {
    try {
      return work()
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL') || sizeOf(reserve) === 0) throw error
      truncateSync(reserve, Math.max(0, sizeOf(reserve) - stepBytes))
    }
  }
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0
}
