import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { failure } from '../../model/errors.js'

/** The folder that was asked for, else `PEELSYNC_DIR`, else the platform's place for the data of `name`. */
export function resolveDir(dir: string | undefined, name = 'peelsync'): string {
  return resolve(dir ?? (process.env.PEELSYNC_DIR || platformDir(name)))
}

/** The places of `env-paths`, which cannot even be imported by a user who has no home. */
function platformDir(name: string): string {
  const { platform, env } = process
  if (platform === 'darwin') return join(home(), 'Library', 'Application Support', name)
  if (platform === 'win32') return join(env.LOCALAPPDATA || join(home(), 'AppData', 'Local'), name, 'Data')
  return join(env.XDG_DATA_HOME || join(home(), '.local', 'share'), name)
}

function home(): string {
  try {
    return homedir()
  } catch (error) {
    throw failure(
      'INVALID_SETTING',
      'This user has no home folder. Name the data folder with --dir or PEELSYNC_DIR.',
      error,
    )
  }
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
  /** Which program has the folder open. The same holds for it. */
  readonly program: string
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
    program: join(dir, 'program.json'),
    reserve: join(dir, 'reserve'),
  }
}
