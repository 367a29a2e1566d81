import { hasCode } from '../../model/errors.js'
import type { Database } from '../sqlite/database.js'
import { openEntry, sealEntry } from '../sqlite/meta.js'
import { formatOf } from '../sqlite/schema.js'

/** What this node last saw of a member. Times are by this node's wall clock. */
export interface Sighting {
  readonly lastSeen: number
  readonly lastInSync?: number | undefined
  readonly clockSkewMs?: number | undefined
  /** Why its last link, or its last try at one, ended. */
  readonly ended?: string | undefined
  /** That was only to link with other neighbours, so its absence says nothing. */
  readonly isElsewhere?: boolean | undefined
}

/** Sightings are only told to people, so a damaged one is simply forgotten. */
export class SightingTable {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  load(): Map<string, Sighting> {
    const sightings = new Map<string, Sighting>()
    try {
      const sql = 'SELECT json_group_array(json_array(hex(peer), hex(value))) FROM sightings'
      for (const row of formatOf(this.db) < 2 ? [] : this.db.json<string[][]>(sql)) {
        const [peerId, text] = row.map((hex) => Buffer.from(hex, 'hex').toString())
        const sighting = openEntry(peerId, text)
        if (sighting !== undefined) sightings.set(peerId, sighting as Sighting)
      }
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error
    }
    return sightings
  }

  /** Returns whether they could be saved. */
  save(sightings: Iterable<readonly [string, Sighting]>): boolean {
    try {
      this.db.transaction(() => {
        for (const [peerId, sighting] of sightings) {
          this.db.run('INSERT OR REPLACE INTO sightings VALUES (?, ?)', peerId, sealEntry(peerId, sighting))
        }
      })
      return true
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED', 'DAMAGED', 'FOLDER_IN_USE', 'CLOSED')) throw error
      return false
    }
  }
}
