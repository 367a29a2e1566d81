import { malformed } from '../../../model/bytes.js'
import { idSpace } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import { idsPerSlice } from '../../../store/sketch/sketch.js'
import type { View } from '../../../store/sketch/view.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Exchange } from '../../wire/exchange.js'
import type { Request } from '../../wire/messages.generated.js'
import { RunReader, runsOf } from '../../wire/sorted-sets.js'
import { decodeWeights, encodeWeights, type Hints } from './hints.js'

/** A slot in 32 also holds a shared id. Sparser costs more bits for every id; denser, more whole ids. */
const slotsPerId = 32

/** Tells the peeled ids apart by the view's index: rows that only we have, and ids that only the peer has. */
export async function attribute(view: View, peeled: Float64Array, ownRows: RowNumber[]): Promise<number[]> {
  const wanted: number[] = []
  for (let i = 0; i < peeled.length; i++) {
    const rows = view.rowsOf(peeled[i])
    if (rows.length === 0) wanted.push(peeled[i])
    else ownRows.push(...rows)
    if (i % idsPerSlice === idsPerSlice - 1) await view.breathe()
  }
  return wanted
}

/**
 * Asks for records by a compressed Bloom filter of their ids: one hash, the set bits Golomb-coded. Once the difference
 * is peeled we know every id that the peer has, and so every false positive that the filter would give. The few ids
 * that share a slot with one of ours go whole instead, and the request is exact.
 */
export async function sendRequest(exchange: Exchange, view: View, wanted: number[], hints: Hints): Promise<void> {
  const slotWidth = Math.ceil(idSpace / (slotsPerId * Math.max(1, view.collection.versions)))
  const slots: number[] = []
  const wholeIds: number[] = []
  for (let i = 0; i < wanted.length; i++) {
    const slot = Math.floor(wanted[i] / slotWidth)
    if (idsInSlot(view, slot, slotWidth).length > 0) wholeIds.push(wanted[i])
    else if (slot !== slots[slots.length - 1]) slots.push(slot)
    if (i % idsPerSlice === idsPerSlice - 1) await view.breathe()
  }
  view.check()
  const runs = { slots: runsOf(slots), ids: runsOf(wholeIds), hints: runsOf(hints.members) }
  const frames = Math.max(1, runs.slots.length, runs.ids.length, runs.hints.length)
  const header = { slotWidth, hintSpace: hints.space, hintWeights: encodeWeights(hints.weights) }
  for (let i = 0; i < frames; i++) {
    const part = { slots: runs.slots[i], ids: runs.ids[i], hints: runs.hints[i], more: i + 1 < frames }
    await exchange.send('request', i === 0 ? { ...header, ...part } : part)
  }
}

/** Adds the rows that the request names to `rows`. It may name a row again that the Bloom step has found already. */
export async function readRequest(exchange: Exchange, view: View, first: Request, rows: RowNumber[]): Promise<Hints> {
  const { slotWidth, hintSpace } = first
  if (slotWidth < 1 || slotWidth > idSpace) throw malformed('a request has an impossible shape')
  const weights = decodeWeights(first.hintWeights, hintSpace)
  const readers = { slots: new RunReader(), ids: new RunReader(), hints: new RunReader() }
  const members: number[] = []
  const maxHints = exchange.isLight ? 2 * limits.maxCellsPerLightExchange : limits.maxHints
  for (let part = first; ; part = await exchange.expect('request')) {
    const slots = readers.slots.read(part.slots, Math.ceil(idSpace / slotWidth))
    const ids = readers.ids.read(part.ids, idSpace)
    const hints = readers.hints.read(part.hints, hintSpace * weights.length)
    if (members.length + hints.length > maxHints) throw malformed('a request has too many hints')
    for (const hint of hints) members.push(hint)
    for (const slot of slots) addRows(view, idsInSlot(view, slot, slotWidth), rows)
    addRows(view, ids, rows)
    view.check()
    if (!part.more) return { space: hintSpace, weights, members: Float64Array.from(members) }
    if (slots.length + ids.length + hints.length === 0) throw malformed('an empty part of a request is not the last')
    await view.breathe()
  }
}

function addRows(view: View, ids: Iterable<number>, rows: RowNumber[]): void {
  for (const id of ids) rows.push(...view.rowsOf(id))
}

function idsInSlot(view: View, slot: number, slotWidth: number): number[] {
  return view.idsInRange(slot * slotWidth, Math.min(idSpace, (slot + 1) * slotWidth))
}
