import type { RowNumber } from '../../store/tables/places.js'

interface Place {
  readonly collection: string
  readonly row: RowNumber
}

const rememberedIds = 8192
/** More than a full hub's devices write at once. Older ids are left to the sketch, or to an exchange. */
const rememberedPlaces = 3000
const minDelayMs = 10
const maxDelayMs = 200

/** Which announced ids this node has asked some neighbour for, or has had lately, so that it asks only once. */
export class Wants {
  /** Each is called once, when some ids were not delivered and another neighbour that announced them may be asked. */
  readonly waiting = new Set<() => void>()
  /** How long to wait before asking, so that a push which is on its way can arrive first. */
  delayMs = minDelayMs
  private readonly asked = new Set<number>()
  /** Two generations. A version that was superseded at once is out of the index, and may still be announced. */
  private recent = new Set<number>()
  private older = new Set<number>()
  private readonly places = new Map<number, Place>()

  /** A push that brings nothing new has lost a race with a question. At rest, about one in thirty does. */
  notePush(fresh: number): void {
    this.delayMs = fresh === 0 ? Math.min(4 * this.delayMs, maxDelayMs) : Math.max(0.95 * this.delayMs, minDelayMs)
  }

  hadLately(id: number): boolean {
    return this.recent.has(id) || this.older.has(id)
  }

  /** What this node announces can so be fetched from it without the collection's sketch. */
  rowsOf(id: number, collection: string): RowNumber[] {
    const place = this.places.get(id)
    return place?.collection === collection ? [place.row] : []
  }

  remember(id: number, place: Place): void {
    if (this.recent.size === rememberedIds) [this.older, this.recent] = [this.recent, new Set()]
    this.recent.add(id)
    this.places.set(id, place)
    for (const oldest of this.places.keys()) {
      if (this.places.size <= rememberedPlaces) break
      this.places.delete(oldest)
    }
  }

  claim(id: number): boolean {
    if (this.asked.has(id)) return false
    this.asked.add(id)
    return true
  }

  release(ids: readonly number[]): void {
    for (const id of ids) this.asked.delete(id)
    for (const wake of this.waiting) wake()
    this.waiting.clear()
  }
}
