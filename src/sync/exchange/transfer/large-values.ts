// A large value is offered first, and then travels in pieces, so that a cut transfer can go on from any peer.
import { ByteReader, ByteWriter, malformed, noBytes } from '../../../model/bytes.js'
import { type Hash, hashFromBytes, hashToBytes } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import { supersedes } from '../../../model/merge.js'
import { decodeVersion, encodeVersion, type Version } from '../../../model/version.js'
import type { Stored } from '../../../store/tables/version-table.js'
import { BusyError } from '../../wire/aborts.js'
import type { CompressionLevel } from '../../wire/compression.js'
import type { Offer, Piece } from '../../wire/messages.generated.js'
import { readSection, writeSection } from '../../wire/section.js'
import { type Dialogue, followComparison, leadComparison } from '../find/id-sets.js'
import { decodePiece, encodePiece, jointsOf, resembles, type Run, runsAmong, samplesOf } from './chunks.js'
import type { ExchangeParts, Stage } from './parts.js'

/** Pieces go to disk when the link drops, and this often against a power cut. A fast link writes each value once. */
const saveEveryMs = 1_000

const mostBytesAhead = 8 * limits.pieceBytes

type Base = Parameters<typeof decodePiece>[2]

/** How the peer took an offer. */
export type Taken = 'not' | 'whole' | 'in part'

export interface Sending {
  readonly stage: Stage
  readonly level: CompressionLevel
  /** The peer may hold an older value of the key. */
  readonly mayEdit: boolean
  /** The peer took the value before this one whole, and is committing that. This side uses the time to compress. */
  readonly expectsWhole: boolean
}

export async function sendLarge(parts: ExchangeParts, stored: Stored, sending: Sending): Promise<Taken> {
  const { exchange, store } = parts
  const { stage, level, mayEdit, expectsWhole } = sending
  const version = store.records.travelling(stored)
  const value = version.value ?? noBytes
  const head = encodeVersion({ ...version, value: version.value && noBytes })
  const samples = mayEdit && value.length > limits.pieceBytes ? samplesOf(value) : undefined
  const offer = { head, hash: hashToBytes(stored.hash), valueBytes: value.length, ageMs: version.ageMs, samples }
  const pieceAt = (at: number, runs: readonly Run[]): Piece => {
    const piece = encodePiece(value, at, runs)
    const section = new ByteWriter(piece.literals.length + 8)
    writeSection(section, piece.literals, level.quality)
    return { section: section.finish(), runs: piece.runs }
  }
  await exchange.send('offer', offer)
  const ready: Piece[] = []
  for (let at = 0; expectsWhole && at < Math.min(value.length, mostBytesAhead); at += limits.pieceBytes) {
    await stage.breathe()
    ready.push(pieceAt(at, []))
  }
  const { declined, offset, byChunks } = await exchange.expect('resume')
  if (declined) return 'not'
  if (offset % limits.pieceBytes !== 0 || offset > value.length) throw malformed('a value cannot resume there')
  if (byChunks && samples === undefined) throw malformed('chunks were asked for that were not offered')
  const runs = byChunks ? await findRuns(parts, stage, value) : []
  for (let at = offset; at < value.length; at += limits.pieceBytes) {
    const piece = (byChunks ? undefined : ready.at(at / limits.pieceBytes)) ?? pieceAt(at, runs)
    await level.timed(piece.section.length, exchange.send('piece', piece))
    if (piece.section.length > 1) await stage.breathe()
  }
  return byChunks || offset > 0 ? 'in part' : 'whole'
}

async function findRuns(parts: ExchangeParts, stage: Stage, value: Uint8Array): Promise<Run[]> {
  const joints = await jointsOf(value, stage)
  const peer = dialogueOf(parts)
  return runsAmong(
    joints,
    await followComparison(
      peer,
      joints.map(({ id }) => id),
      await peer.receive(),
    ),
  )
}

/** Commits the value once it is whole and matches its hash, unless this node has it, or something newer. */
export async function takeLarge(
  parts: ExchangeParts,
  offer: Offer,
  { stage, commit, progressed }: { stage: Stage; commit: (version: Version) => Promise<void>; progressed: () => void },
): Promise<void> {
  const { exchange, store, downloads, terms } = parts
  const head = decodeVersion(offer.head)
  const hash = hashFromBytes(offer.hash)
  if (offer.valueBytes > (head.value === null ? 0 : limits.maxValueBytes)) throw malformed('a value is too large')
  const held = store.records.ofKey(store.collection(stage.collection.name), head.key)
  if (held.some((one) => one.hash === hash || supersedes(one.version, head)))
    return exchange.send('resume', { declined: true })

  const applicant = {
    peerId: terms.peerId,
    peerDigest: hash,
    isFirstCopy: false,
    silentForMs: () => exchange.silentForMs(),
  }
  const lease = downloads.admit(`value/${hash}`, applicant)
  try {
    const olds = exchange.lanes.wantedWhole === hash ? [] : held.splice(0).flatMap(({ version }) => version.value ?? [])
    const old = olds.find((one) => resembles(one, offer.samples))
    const value = Buffer.alloc(offer.valueBytes)
    const offset = store.pieces.readInto(hash, value)
    await exchange.send('resume', { offset, byChunks: old !== undefined })
    const base = old && (await offerChunks(parts, stage, old))
    const onPiece = (): void => {
      lease.progressed()
      progressed()
    }
    await takePieces(parts, { hash, value, offset, base, onPiece })
    const version = { ...head, value: head.value && value, ageMs: offer.ageMs }
    const isIntact = stage.collection.hasher.hash(version) === hash
    if (isIntact) await commit(version)
    store.pieces.discard(hash)
    if (isIntact) return
    // The saved pieces may be another peer's, or damaged on disk, and joints may collide. So this sender gets to send the whole.
    exchange.lanes.wantedWhole = hash
    if (offset > 0 || base !== undefined)
      throw new BusyError('A value that was put together does not match its hash, and starts again.')
    throw malformed('a large value does not match its hash')
  } finally {
    lease.release()
  }
}

async function offerChunks(parts: ExchangeParts, stage: Stage, value: Uint8Array): Promise<Base> {
  const joints = await jointsOf(value, stage)
  await leadComparison(
    dialogueOf(parts),
    joints.map(({ id }) => id),
  )
  return { value, starts: new Map(joints.map(({ id, start }) => [id, start])) }
}

async function takePieces(
  { exchange, store, runtime }: ExchangeParts,
  {
    hash,
    value,
    offset: first,
    base,
    onPiece,
  }: { hash: Hash; value: Buffer; offset: number; base: Base; onPiece: () => void },
): Promise<void> {
  let offset = first
  const unsaved = { from: offset, sinceMs: runtime.monotonicMs() }
  const save = (): void => {
    store.pieces.save(hash, unsaved.from, value.subarray(unsaved.from, offset))
    unsaved.from = offset
    unsaved.sinceMs = runtime.monotonicMs()
  }
  while (offset < value.length) {
    const { section, runs } = await exchange.expect('piece').catch((error: unknown) => {
      save()
      throw error
    })
    const input = new ByteReader(section)
    const literals = readSection(input, limits.pieceBytes)
    input.expectEnd()
    const piece = value.subarray(offset, offset + limits.pieceBytes)
    decodePiece(piece, { literals, runs }, base)
    offset += piece.length
    onPiece()
    if (offset < value.length && runtime.monotonicMs() - unsaved.sinceMs > saveEveryMs) save()
  }
}

function dialogueOf({ exchange, runtime }: ExchangeParts): Dialogue {
  return { runtime, send: (step) => exchange.send('idSet', step), receive: () => exchange.expect('idSet') }
}
