// A ledger's entries as they are stored, and a whole ledger as it is told to a peer.
import { ByteReader, ByteWriter, malformed } from './bytes.js'
import { type WriterId, writerIdBytes } from './clock.js'
import { blankEntry, type Entry, Ledger } from './ledger.js'
import { limits } from './limits.js'

/** The bits of a told entry's head. Above them stands the writer's place in the base, from 1, or 0 if its id follows. */
const [isPlain, isEarlier, hasStep, placeUnit] = [1, 2, 4, 8]

export function writeEntry(out: ByteWriter, entry: Entry): void {
  out.varint(entry.known)
  writeBelowKnown(out, entry)
}

export function readEntry(input: ByteReader): Entry {
  return readBelowKnown(input, input.varint())
}

/**
 * `base` is the ledger that the peer has just told, and mostly names the same writers at about the same times.
 * One that is too large to be told is not told at all: a part of a horizon would mislead.
 */
export function encodeLedger({ entries }: Ledger, base = Ledger.empty): Uint8Array {
  const places = new Map(Array.from(base.entries.keys(), (writer, i) => [writer, i + 1]))
  const out = new ByteWriter()
  let previousKnown = 0
  for (const [writer, entry] of entries) {
    const { known, seen, horizon } = entry
    const place = places.get(writer) ?? 0
    const step = known - (place > 0 ? base.of(writer).known : previousKnown)
    const plain = seen === known && horizon === 0
    out.varint(place * placeUnit + (step === 0 ? 0 : hasStep) + (step < 0 ? isEarlier : 0) + (plain ? isPlain : 0))
    if (place === 0) out.binary(writer)
    if (step !== 0) out.varint(Math.abs(step))
    if (!plain) writeBelowKnown(out, entry)
    previousKnown = known
  }
  return out.finish().subarray(0, out.length > limits.maxLedgerBytes ? 0 : out.length)
}

export function decodeLedger(bytes: Uint8Array, base = Ledger.empty): Ledger {
  if (bytes.length > limits.maxLedgerBytes) throw malformed('a ledger is too large')
  const writers = [...base.entries.keys()]
  const entries = new Map<WriterId, Entry>()
  let known = 0
  for (const input = new ByteReader(bytes); !input.atEnd;) {
    const head = input.varint((writers.length + 1) * placeUnit - 1)
    const place = Math.floor(head / placeUnit)
    const writer = place > 0 ? writers[place - 1] : (input.binary(writerIdBytes) as WriterId)
    const from = place > 0 ? base.of(writer).known : known
    const step = head & hasStep ? input.varint(head & isEarlier ? from : Number.MAX_SAFE_INTEGER - from) : 0
    known = head & isEarlier ? from - step : from + step
    entries.set(writer, head & isPlain ? { ...blankEntry, known, seen: known } : readBelowKnown(input, known))
  }
  return entries.size === 0 ? Ledger.empty : new Ledger(entries)
}

/** Each time is told by how far it lies below the one before, plus one, or as zero if it is zero. */
function writeBelowKnown(out: ByteWriter, { known, seen, horizon, aged, stretches }: Entry): void {
  let above = known
  for (const time of [seen, horizon, aged]) {
    out.varint(time === 0 ? 0 : above - time + 1)
    above = time
  }
  out.varint(stretches.length)
  let below = seen
  for (const time of stretches.flat()) {
    out.varint(time - below)
    below = time
  }
}

function readBelowKnown(input: ByteReader, known: number): Entry {
  const below = (above: number): number => {
    const step = input.varint(above)
    return step === 0 ? 0 : above - step + 1
  }
  const seen = below(known)
  const horizon = below(seen)
  const aged = below(horizon)
  let last = seen
  const next = (): number => (last += input.varint(known - last))
  const stretches = Array.from({ length: input.varint(limits.maxStretches) }, () => [next(), next()] as const)
  return { known, seen, horizon, aged, stretches }
}
