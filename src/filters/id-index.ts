const maxPageEntries = 256

interface Page {
  ids: number[]
  rows: number[]
}

/** A multimap from 48-bit ids to rows, in id order. */
export class IdIndex {
  readonly #pages: Page[] = [{ ids: [], rows: [] }]
  /** The least id that each page may hold. */
  readonly #bounds: number[] = [0]
  #size = 0

  constructor(_expectedSize = 0) {}

  get size(): number {
    return this.#size
  }

  get byteLength(): number {
    return this.#size * 16
  }

  /** Returns true if no other entry has this id. */
  add(id: number, row: number): boolean {
    const pageAt = countBelow(this.#bounds, id + 1) - 1
    const { ids, rows } = this.#pages[pageAt]
    const at = countBelow(ids, id + 1)
    const isFirst = at === 0 || ids[at - 1] !== id
    ids.splice(at, 0, id)
    rows.splice(at, 0, row)
    this.#size++
    const cut = ids.length > maxPageEntries ? countBelow(ids, ids[ids.length >>> 1]) : 0
    if (cut > 0) {
      this.#bounds.splice(pageAt + 1, 0, ids[cut])
      this.#pages.splice(pageAt + 1, 0, { ids: ids.splice(cut), rows: rows.splice(cut) })
    }
    return isFirst
  }

  /** Returns true if no entry with this id is left. */
  remove(id: number, row: number): boolean {
    const { ids, rows } = this.#pageOf(id)
    for (let at = countBelow(ids, id); ids[at] === id; at++) {
      if (rows[at] !== row) continue
      ids.splice(at, 1)
      rows.splice(at, 1)
      this.#size--
      break
    }
    return !this.has(id)
  }

  has(id: number): boolean {
    const { ids } = this.#pageOf(id)
    return ids[countBelow(ids, id)] === id
  }

  rowsOf(id: number): number[] {
    const { ids, rows } = this.#pageOf(id)
    return rows.slice(countBelow(ids, id), countBelow(ids, id + 1))
  }

  /** Visits entries in ascending order of id. `visit` must not change the index. */
  forEachInRange(fromId: number, toIdExclusive: number, visit: (id: number, row: number) => void): void {
    for (let pageAt = countBelow(this.#bounds, fromId + 1) - 1; this.#bounds[pageAt] < toIdExclusive; pageAt++) {
      const { ids, rows } = this.#pages[pageAt]
      for (let at = countBelow(ids, fromId); ids[at] < toIdExclusive; at++) visit(ids[at], rows[at])
    }
  }

  #pageOf(id: number): Page {
    return this.#pages[countBelow(this.#bounds, id + 1) - 1]
  }
}

function countBelow(sorted: number[], limit: number): number {
  let low = 0
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1
    if (sorted[middle] < limit) low = middle + 1
    else high = middle
  }
  return low
}
