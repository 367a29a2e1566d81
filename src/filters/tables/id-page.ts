// One rank-indexed bucket of the id index, for the ids that share their top `depth` bits. The next 8 bits pick the chain.
//
// Words: a header, the bitmap, the slots. A narrow slot is the low words of the id and the row: from depth 8 on, the
// page and the chain imply the id's top 16 bits. A wide slot adds a word with the top 16 bits of both.
import { highOf, idOf } from '../hashing/id-hash.js'
import { chainsOfSlots, layOutChains } from './rank-chains.js'

export type Page = Uint32Array

export const chainCount = 256
export const maxDepth = 40
export const bitmapStart = 5

const countAt = 0
const capacityAt = 1
const depthAt = 2
const slotWordsAt = 3
const slotsStartAt = 4
const narrow = 2
const wide = 3
const minNarrowDepth = 8

/** How many ids one chain covers, by depth. */
const chainSpans = Float64Array.from({ length: maxDepth + 1 }, (_, depth) => 2 ** (maxDepth - depth))

export const countOf = (page: Page): number => page[countAt] | 0
export const capacityOf = (page: Page): number => page[capacityAt] | 0
export const depthOf = (page: Page): number => page[depthAt] | 0
export const bitmapEndOf = (page: Page): number => page[slotsStartAt] | 0
export const chainSpanOf = (page: Page): number => chainSpans[page[depthAt]]
export const chainOf = (page: Page, id: number): number => (id / chainSpanOf(page)) & (chainCount - 1)

export function emptyPage(depth: number, capacity: number, hasWideRows: boolean): Page {
  const slotWords = hasWideRows || depth < minNarrowDepth ? wide : narrow
  const slotsStart = bitmapStart + Math.ceil((chainCount + capacity) / 32)
  const page = new Uint32Array(slotsStart + capacity * slotWords)
  page[capacityAt] = capacity
  page[depthAt] = depth
  page[slotWordsAt] = slotWords
  page[slotsStartAt] = slotsStart
  return page
}

/** Room for an eighth more: copying stays a small part of adding, and little memory lies idle. */
export function roomFor(count: number): number {
  return count + (count >>> 3) + 4
}

export function pageOf(depth: number, ids: number[], rows: number[], hasWideRows: boolean): Page {
  const page = emptyPage(depth, roomFor(ids.length), hasWideRows)
  const chains = ids.map((id) => chainOf(page, id))
  const entries = layOutChains(page, bitmapStart, chainCount, chains)
  for (let slot = 0; slot < entries.length; slot++) writeSlot(page, slot, ids[entries[slot]], rows[entries[slot]])
  page[countAt] = ids.length
  return page
}

/** A copy with the right amount of room. */
export function resized(page: Page): Page {
  const count = countOf(page)
  const copy = emptyPage(depthOf(page), roomFor(count), page[slotWordsAt] === wide)
  copy.set(page.subarray(bitmapStart, Math.min(bitmapEndOf(page), bitmapEndOf(copy))), bitmapStart)
  copy.set(page.subarray(wordOf(page, 0), wordOf(page, count)), wordOf(copy, 0))
  copy[countAt] = count
  return copy
}

/** All entries in slot order, given any id in the page's range. */
export function entriesOf(page: Page, anyId: number): { ids: number[]; rows: number[] } {
  const chainSpan = chainSpanOf(page)
  const pageStart = anyId - (anyId % (chainSpan * chainCount))
  const chains = chainsOfSlots(page, bitmapStart, chainCount, countOf(page))
  const ids: number[] = []
  const rows: number[] = []
  for (let slot = 0; slot < chains.length; slot++) {
    ids.push(idAt(page, slot, pageStart + chains[slot] * chainSpan))
    rows.push(rowAt(page, slot))
  }
  return { ids, rows }
}

export function fitsRow(page: Page, row: number): boolean {
  return row < 2 ** 32 || page[slotWordsAt] === wide
}

/** `idInChain` is any id in the range of the slot's chain. */
export function idAt(page: Page, slot: number, idInChain: number): number {
  const at = wordOf(page, slot)
  return idOf(page[at], page[slotWordsAt] === wide ? page[at + 2] & 0xffff : highOf(idInChain))
}

export function rowAt(page: Page, slot: number): number {
  const at = wordOf(page, slot)
  return page[slotWordsAt] === wide ? (page[at + 2] >>> 16) * 2 ** 32 + page[at + 1] : page[at + 1]
}

export function insertSlot(page: Page, slot: number, id: number, row: number): void {
  page.copyWithin(wordOf(page, slot + 1), wordOf(page, slot), wordOf(page, page[countAt]++))
  writeSlot(page, slot, id, row)
}

/** Overwrites `slot` with its chain's last, and closes up that one. */
export function removeSlot(page: Page, slot: number, lastSlot: number): void {
  for (let word = 0; word < page[slotWordsAt]; word++)
    page[wordOf(page, slot) + word] = page[wordOf(page, lastSlot) + word]
  page.copyWithin(wordOf(page, lastSlot), wordOf(page, lastSlot + 1), wordOf(page, page[countAt]--))
}

function writeSlot(page: Page, slot: number, id: number, row: number): void {
  const at = wordOf(page, slot)
  page[at] = id
  page[at + 1] = row
  if (page[slotWordsAt] === wide) page[at + 2] = (highOf(row) << 16) | highOf(id)
}

function wordOf(page: Page, slot: number): number {
  return (page[slotsStartAt] + Math.imul(slot, page[slotWordsAt])) | 0
}
