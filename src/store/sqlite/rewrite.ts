import { dirname } from 'node:path'
import type { Database } from './database.js'
import type { Pages } from './pages.js'

const maxCopyInMemoryBytes = 8 * 1024 * 1024
const marginBytes = 64 * 1024

/** The free space that `rewrite` needs: for the log, with its headers and its index, and for a large copy. */
export function bytesToRewrite({ usedBytes }: Pages): number {
  return Math.ceil(usedBytes * (usedBytes > maxCopyInMemoryBytes ? 2 : 1) * (17 / 16)) + marginBytes
}

/**
 * Packs the store into as few pages as it needs, which are movable from then on. SQLite builds a copy, and writes it
 * over the file as one transaction in the log. So the file stays the same file, and a crash leaves the old or the new.
 */
export function rewrite(db: Database, pages: Pages): void {
  if (!pages.areMovable) db.exec('PRAGMA store.auto_vacuum = INCREMENTAL')
  if (pages.usedBytes <= maxCopyInMemoryBytes) return db.exec('VACUUM store')
  try {
    // The copy holds the cluster's secret, and the system's place for temporary files may be shared, or be memory.
    db.exec(`PRAGMA temp_store_directory = '${dirname(db.path).replaceAll("'", "''")}'; PRAGMA temp_store = FILE`)
    db.exec('VACUUM store')
  } finally {
    db.exec(`PRAGMA temp_store = DEFAULT; PRAGMA temp_store_directory = ''`)
  }
}
