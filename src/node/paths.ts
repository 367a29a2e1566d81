import { join, resolve } from 'node:path'
import envPaths from 'env-paths'

/** The folder that was asked for, else `PEELSYNC_DIR`, else the platform's place for data. */
export function resolveDir(dir: string | undefined): string {
  return resolve(dir ?? (process.env.PEELSYNC_DIR || envPaths('peelsync', { suffix: '' }).data))
}

export interface Paths {
  readonly store: string
  /** A store that is being made or restored. It is renamed into place when whole. */
  readonly newStore: string
  readonly identityKey: string
  readonly newIdentityKey: string
  readonly rootKey: string
  readonly config: string
  readonly apiToken: string
  /** Where the running daemon's API is. It means something only while the folder's lock is held. */
  readonly daemon: string
  /** Space that is held back for starting on a full disk. */
  readonly reserve: string
}

export function pathsIn(dir: string): Paths {
  return {
    store: join(dir, 'store.db'),
    newStore: join(dir, 'store.db.new'),
    identityKey: join(dir, 'identity.key'),
    newIdentityKey: join(dir, 'identity.key.new'),
    rootKey: join(dir, 'root.key'),
    config: join(dir, 'config.toml'),
    apiToken: join(dir, 'api-token'),
    daemon: join(dir, 'daemon.json'),
    reserve: join(dir, 'reserve'),
  }
}
