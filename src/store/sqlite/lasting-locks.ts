// SQLite takes POSIX locks, which a process loses when it closes any descriptor of the file, as copying the folder
// does. The locks here belong to one descriptor instead, and end only with it or with the process.
import { spawnSync } from 'node:child_process'
import { closeSync, openSync } from 'node:fs'
import { createRequire } from 'node:module'

export interface LastingLock {
  release(): void
}

export type LockOutcome = LastingLock | 'taken' | 'unsupported'

export interface ByteRange {
  readonly offset: number
  /** Zero reaches past the end of the file. */
  readonly length: number
  readonly shared: boolean
}

interface NativeLocks {
  tryLock(descriptor: number, offset?: number, length?: number, options?: { shared: boolean }): boolean
}

let native: NativeLocks | null | undefined

/** The package has no binary for musl or for 32-bit ARM. From its version 1.6 on, loading it crashes Node 20. */
function nativeLocks(): NativeLocks | null {
  try {
    if (native === undefined) native = createRequire(import.meta.url)('fs-native-extensions') as NativeLocks
  } catch {
    native = null
  }
  return native
}

/** An open-file-description lock, which conflicts with the POSIX locks of every SQLite, this process's included. */
export function lockRange(path: string, { offset, length, shared }: ByteRange): LockOutcome {
  const locks = process.platform === 'linux' ? nativeLocks() : null
  if (locks === null) return 'unsupported'
  return holding(openSync(path, shared ? 'r' : 'r+'), (file) => locks.tryLock(file, offset, length, { shared }))
}

/** `flock` on a folder. It keeps out only those who ask for the same. Windows needs none: its locks last anyway. */
export function lockDirectory(dir: string): LockOutcome {
  if (process.platform === 'win32') return 'unsupported'
  const locks = process.platform === 'darwin' ? nativeLocks() : null
  return holding(openSync(dir, 'r'), (file) => (locks === null ? flockByCommand(file) : locks.tryLock(file)))
}

/** BusyBox and util-linux both have the command. Its lock stays with the descriptor that it shared with us. */
function flockByCommand(descriptor: number): boolean {
  const { status, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', descriptor] })
  if (status === 0) return true
  if (status === 1 && stderr.length === 0) return false
  throw new Error('flock is missing, or does not work on this file system')
}

function holding(descriptor: number, tryLock: (descriptor: number) => boolean): LockOutcome {
  let outcome: LockOutcome = 'taken'
  let isOpen = true
  const release = (): void => {
    if (isOpen) closeSync(descriptor)
    isOpen = false
  }
  try {
    if (tryLock(descriptor)) return { release }
  } catch {
    outcome = 'unsupported'
  }
  release()
  return outcome
}
