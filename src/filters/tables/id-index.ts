import { idLimit } from '../hashing/id-hash.js'
import * as pages from './id-page.js'
import { ChainCursor } from './rank-chains.js'

/** A page with this many entries splits instead of growing. It bounds the words that one change moves. */
const splitCount = 448
/** What V8 and the allocator spend on a typed array beside its contents, and the page's share of the trie. */
const pageOverheadBytes = 300

/**
 * A multimap from 48-bit ids to rows below 2^48, in id order, at about 10 bytes an entry.
 *
 * A binary trie on the id's top bits leads to a page, which is one rank-indexed bucket. Pages grow and split one at a
 * time, so no change costs more than a page's worth of work.
 */
export class IdIndex {
  readonly #pages: pages.Page[] = []
  /** Entry 0 is the root. An entry is `~page`, or the position of a pair of entries: for a next bit of 0, and of 1. */
  readonly #trie: number[] = [0]
  readonly #cursor = new ChainCursor(pages.chainCount)
  #size = 0

  /** Knowing the size spares the splits on the way there. */
  constructor(expectedSize = 0) {
    let depth = 0
    while (expectedSize > splitCount * 2 ** depth) depth++
    const leaves = 2 ** depth
    for (let node = 0; node < leaves - 1; node++) this.#trie[node] = 2 * node + 1
    for (let leaf = 0; leaf < leaves; leaf++) {
      this.#trie[leaves - 1 + leaf] = ~leaf
      this.#pages.push(pages.emptyPage(depth, pages.roomFor(Math.floor(expectedSize / leaves)), false))
    }
  }

  /** Takes over what `toWords` gave. */
  static fromWords([trie, ...pageWords]: readonly Uint32Array[]): IdIndex {
    const index = new IdIndex()
    index.#pages.length = index.#trie.length = 0
    for (const entry of trie) index.#trie.push(entry | 0)
    for (const page of pageWords) index.#pages.push(page)
    index.#size = pageWords.reduce((sum, page) => sum + pages.countOf(page), 0)
    return index
  }

  /** Its own memory, which the next change makes void. */
  toWords(): Uint32Array[] {
    return [Uint32Array.from(this.#trie), ...this.#pages]
  }

  get size(): number {
    return this.#size
  }

  get byteLength(): number {
    return this.#pages.reduce((sum, page) => sum + page.byteLength + pageOverheadBytes, 0)
  }

  /** Returns true if no other entry has this id. */
  add(id: number, row: number): boolean {
    let page = this.#pageFor(id)
    while (pages.countOf(page) === pages.capacityOf(page) || !pages.fitsRow(page, row)) {
      this.#makeRoom(id, row)
      page = this.#pageFor(id)
    }
    this.#openChain(page, id)
    const isFirst = this.#nextSlotOf(page, id) < 0
    pages.insertSlot(page, this.#cursor.append(pages.bitmapEndOf(page)), id, row)
    this.#size++
    return isFirst
  }

  /** Returns true if no entry with this id is left. */
  remove(id: number, row: number): boolean {
    const pageAt = ~this.#trie[this.#leafFor(id)]
    const page = this.#pages[pageAt]
    let found = -1
    let others = 0
    this.#openChain(page, id)
    for (let slot; (slot = this.#nextSlotOf(page, id)) >= 0;) {
      if (found < 0 && pages.rowAt(page, slot) === row) found = slot
      else others++
    }
    if (found >= 0) {
      pages.removeSlot(page, found, this.#cursor.dropLast(pages.bitmapEndOf(page)))
      this.#size--
      const isRoomy = pages.capacityOf(page) > pages.roomFor(pages.roomFor(pages.countOf(page)))
      if (isRoomy) this.#pages[pageAt] = pages.resized(page)
    }
    return others === 0
  }

  has(id: number): boolean {
    const page = this.#pageFor(id)
    this.#openChain(page, id)
    return this.#nextSlotOf(page, id) >= 0
  }

  /** Ascending. */
  rowsOf(id: number): number[] {
    const page = this.#pageFor(id)
    const rows: number[] = []
    this.#openChain(page, id)
    for (let slot; (slot = this.#nextSlotOf(page, id)) >= 0;) rows.push(pages.rowAt(page, slot))
    return rows.length > 1 ? rows.sort((a, b) => a - b) : rows
  }

  /** Visits entries in ascending order of id. `visit` may read the index, but must not change it. */
  forEachInRange(fromId: number, toIdExclusive: number, visit: (id: number, row: number) => void): void {
    const end = Math.min(toIdExclusive, idLimit)
    const ids: number[] = []
    const rows: number[] = []
    for (let start = Math.max(fromId, 0); start < end;) {
      const page = this.#pageFor(start)
      const chainSpan = pages.chainSpanOf(page)
      start = Math.floor(start / chainSpan) * chainSpan
      for (let chain = pages.chainOf(page, start); chain < pages.chainCount && start < end; chain++) {
        const count = this.#readChain(page, start, ids, rows)
        for (let i = 0; i < count; i++) if (ids[i] >= fromId && ids[i] < end) visit(ids[i], rows[i])
        start += chainSpan
      }
    }
  }

  /** Sorts a chain's entries into the start of `ids` and `rows`, and returns their number. */
  #readChain(page: pages.Page, chainStart: number, ids: number[], rows: number[]): number {
    let count = 0
    this.#openChain(page, chainStart)
    for (let slot; (slot = this.#cursor.next()) >= 0;) {
      const id = pages.idAt(page, slot, chainStart)
      let at = count++
      for (; at > 0 && ids[at - 1] > id; at--) {
        ids[at] = ids[at - 1]
        rows[at] = rows[at - 1]
      }
      ids[at] = id
      rows[at] = pages.rowAt(page, slot)
    }
    return count
  }

  #leafFor(id: number): number {
    const trie = this.#trie
    let node = 0
    let bits = (id / 2 ** 16) | 0
    for (let depth = 0; trie[node] >= 0; depth++) {
      if (depth === 32) bits = id << 16
      node = trie[node] + (bits >>> 31)
      bits <<= 1
    }
    return node
  }

  #pageFor(id: number): pages.Page {
    return this.#pages[~this.#trie[this.#leafFor(id)]]
  }

  #openChain(page: pages.Page, id: number): void {
    this.#cursor.open(page, pages.bitmapStart, pages.chainOf(page, id))
  }

  #nextSlotOf(page: pages.Page, id: number): number {
    let slot = this.#cursor.next()
    while (slot >= 0 && pages.idAt(page, slot, id) !== id) slot = this.#cursor.next()
    return slot
  }

  /** Widens, splits or grows the id's page. */
  #makeRoom(id: number, row: number): void {
    const leaf = this.#leafFor(id)
    const pageAt = ~this.#trie[leaf]
    const page = this.#pages[pageAt]
    if (pages.fitsRow(page, row) && pages.countOf(page) < splitCount) {
      this.#pages[pageAt] = pages.resized(page)
      return
    }
    const { ids, rows } = pages.entriesOf(page, id)
    const hasWideRows = row >= 2 ** 32 || rows.some((other) => other >= 2 ** 32)
    this.#rebuild(leaf, pages.depthOf(page), ids, rows, hasWideRows)
  }

  /** Gives a leaf these entries, splitting it until every page is small or holds what no split could part. */
  #rebuild(leaf: number, depth: number, ids: number[], rows: number[], hasWideRows: boolean): void {
    const pageAt = ~this.#trie[leaf]
    if (ids.length < splitCount || depth === pages.maxDepth || ids.every((id) => id === ids[0])) {
      this.#pages[pageAt] = pages.pageOf(depth, ids, rows, hasWideRows)
      return
    }
    const halfIds: number[][] = [[], []]
    const halfRows: number[][] = [[], []]
    const halfSpan = idLimit / 2 ** (depth + 1)
    for (let i = 0; i < ids.length; i++) {
      const half = (ids[i] / halfSpan) & 1
      halfIds[half].push(ids[i])
      halfRows[half].push(rows[i])
    }
    const children = this.#trie.length
    this.#trie[leaf] = children
    this.#trie.push(~pageAt, ~this.#pages.length)
    // Holds the new page's place until it is built.
    this.#pages.push(this.#pages[pageAt])
    for (const half of [0, 1]) this.#rebuild(children + half, depth + 1, halfIds[half], halfRows[half], hasWideRows)
  }
}
