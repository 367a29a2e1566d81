import type { Database } from '../sqlite/database.js'
import { refill } from '../sqlite/refill.js'

/** A writer's pauses follow one another. Damage that keeps to that can at worst have the store take a new writer id. */
const sound = `SELECT writer, since, until FROM (
    SELECT *, lead(since) OVER (PARTITION BY writer ORDER BY +since) AS next FROM pauses)
  WHERE typeof(writer) = 'blob' AND typeof(since) = 'integer' AND typeof(until) = 'integer'
  AND until BETWEEN since AND coalesce(next, ${Number.MAX_SAFE_INTEGER})`

export function pausesAreSound(db: Database): boolean {
  return db.aggregate<[number]>(`SELECT (SELECT count(*) FROM pauses) - (SELECT count(*) FROM (${sound}))`)[0] === 0
}

/** Within a transaction. */
export function removeFaultyPauses(db: Database): void {
  refill(db, 'pauses', sound)
}
