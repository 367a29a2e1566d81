import { ByteReader, malformed } from '../../../model/bytes.js'
import { type Digest, hashFromBytes } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import { supersedes } from '../../../model/merge.js'
import { decodeVersion, sizeOf, type Version } from '../../../model/version.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Lease } from '../../admission/downloads.js'
import { BusyError } from '../../wire/aborts.js'
import { decodeBatch } from '../../wire/batch.js'
import type { Offer, Records } from '../../wire/messages.generated.js'
import { readSection } from '../../wire/section.js'
import type { ExchangeParts, Stage } from './parts.js'

/** Pieces go to disk when the link drops, and this often against a power cut. A fast link writes each value once. */
const saveEveryMs = 1_000
const lingerMs = 5
/** Only the small batches at the start share. A larger commit outlives the young heap, which costs more than it saves. */
const sharedCommitBytes = 0.75 * limits.maxRecordBatchBytes

/** Takes an exchange's records. Each batch is committed as it arrives, so a cut link loses no progress. */
export class Inbox {
  /** Rows of versions that the peer sent and we had. */
  readonly knownToPeer = new Set<RowNumber>()
  private readonly parts: ExchangeParts
  private readonly view: Stage
  private readonly moved: Digest
  private readonly lease: Lease | undefined

  /** `moved` gathers the hash of every version that is received. */
  constructor(parts: ExchangeParts, view: Stage, moved: Digest, lease: Lease | undefined) {
    this.parts = parts
    this.view = view
    this.moved = moved
    this.lease = lease
  }

  /** Batches that are right behind this one share its commit, and so its sync to disk. */
  async takeBatches(first: Records): Promise<void> {
    const { exchange } = this.parts
    await exchange.lanes.take(
      () => decoded(first),
      async ({ versions, bytes }) => {
        // Light exchanges share their commits with each other.
        while (!exchange.isLight && bytes < sharedCommitBytes) {
          const next = await exchange.nextWithin('records', lingerMs)
          if (next === undefined) break
          const more = decoded(next)
          versions.push(...more.versions)
          bytes += more.bytes
        }
        await this.commit(versions)
      },
    )
  }

  async takeOffer(offer: Offer): Promise<void> {
    const { exchange, store, downloads, terms } = this.parts
    const head = decodeVersion(offer.head)
    const hash = hashFromBytes(offer.hash)
    if (offer.valueBytes > (head.value === null ? 0 : limits.maxValueBytes)) throw malformed('a value is too large')
    const held = store.records.ofKey(store.collection(this.view.collection.name), head.key)
    if (held.some((one) => one.hash === hash || supersedes(one.version, head))) {
      await exchange.send('resume', { declined: true })
      return
    }

    const applicant = {
      peerId: terms.peerId,
      peerDigest: hash,
      isFirstCopy: false,
      silentForMs: () => exchange.silentForMs(),
    }
    const lease = downloads.admit(`value/${hash}`, applicant)
    try {
      const { pieces } = store
      const { value, resumedAt } = await this.takeValue(offer, lease)
      const version = { ...head, value: head.value && value, ageMs: offer.ageMs }
      const intact = this.view.collection.hasher.hash(version) === hash
      if (intact) await this.commit([version])
      pieces.discard(hash)
      // The saved pieces may be another peer's, or damaged on disk, so this sender gets to send the whole.
      if (!intact && resumedAt > 0) throw new BusyError('A resumed value does not match its hash, and starts again.')
      if (!intact) throw malformed('a large value does not match its hash')
    } finally {
      lease.release()
    }
  }

  private async takeValue(offer: Offer, lease: Lease): Promise<{ value: Buffer; resumedAt: number }> {
    const { exchange } = this.parts
    const { pieces } = this.parts.store
    const hash = hashFromBytes(offer.hash)
    const value = Buffer.alloc(offer.valueBytes)
    const resumedAt = pieces.readInto(hash, value)
    let offset = resumedAt
    await exchange.send('resume', { offset })
    const unsaved = { from: offset, sinceMs: this.parts.runtime.monotonicMs() }
    const save = (): void => {
      pieces.save(hash, unsaved.from, value.subarray(unsaved.from, offset))
      unsaved.from = offset
      unsaved.sinceMs = this.parts.runtime.monotonicMs()
    }
    while (offset < value.length) {
      const { section } = await exchange.expect('piece').catch((error: unknown) => {
        save()
        throw error
      })
      const input = new ByteReader(section)
      const piece = readSection(input, limits.pieceBytes)
      input.expectEnd()
      if (piece.length !== Math.min(limits.pieceBytes, value.length - offset))
        throw malformed('a piece has the wrong size')
      value.set(piece, offset)
      offset += piece.length
      lease.progressed()
      this.lease?.progressed()
      if (offset < value.length && this.parts.runtime.monotonicMs() - unsaved.sinceMs > saveEveryMs) save()
    }
    return { value, resumedAt }
  }

  private async commit(versions: Version[]): Promise<void> {
    const { store, exchange } = this.parts
    this.view.check()
    const received = await store.receive(this.view.collection.name, versions, this.view.owner)
    for (const hash of received.hashes) this.moved.toggle(hash)
    for (const row of received.duplicateRows) if (row <= this.view.collection.lastRow) this.knownToPeer.add(row)
    exchange.costs.recordsReceived += versions.length
    exchange.costs.recordsNeedless += versions.length - received.fresh
    if (received.fresh > 0) this.lease?.progressed()
  }
}

function decoded({ batch }: Records): { versions: Version[]; bytes: number } {
  const versions = decodeBatch(batch)
  if (versions.length === 0) throw malformed('a batch is empty')
  return { versions, bytes: versions.reduce((sum, version) => sum + sizeOf(version), 0) }
}
