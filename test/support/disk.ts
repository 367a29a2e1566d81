// What a node's files take, and what they hold.
import { spawnSync } from 'node:child_process'
import { cpSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fixturePath } from '../compatibility/fixtures.js'
import { scratch } from './processes.js'

export const MiB = 1024 * 1024

const sizeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.size ?? 0
export const storeBytes = (dir: string) => sizeOf(join(dir, 'store.db')) + sizeOf(join(dir, 'store.db-wal'))
export const folderBytes = (dir: string) => readdirSync(dir).reduce((sum, name) => sum + sizeOf(join(dir, name)), 0)

/** In another process, since closing a file here would drop the locks that this one may hold on it. */
export function holdsBytes(dir: string, text: string) {
  const { status, stderr } = spawnSync('grep', ['-rqaF', text, dir], { encoding: 'utf8' })
  if (status !== 0 && status !== 1) throw new Error(`grep failed: ${stderr}`)
  return status === 0
}

export function firstReleaseFolder(dir = join(scratch(), 'node')) {
  cpSync(fixturePath('first-release/folder'), dir, { recursive: true })
  return dir
}
