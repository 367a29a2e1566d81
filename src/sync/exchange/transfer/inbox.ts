import { malformed } from '../../../model/bytes.js'
import { type Digest, idOf } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { Version } from '../../../model/version.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Lease } from '../../admission/downloads.js'
import { type Arrived, decodeEdited, rebuild } from '../../wire/edited-batch.js'
import type { MessageOf } from '../../wire/frames.js'
import { encodeIds } from '../../wire/ids.js'
import type { Missed, Records } from '../../wire/messages.generated.js'
import { takeLarge } from './large-values.js'
import type { ExchangeParts, Stage } from './parts.js'

const lingerMs = 5
/** Only the small batches at the start share. A larger commit outlives the young heap, which costs more than it saves. */
const sharedCommitBytes = 0.75 * limits.maxRecordBatchBytes
const mostIdsTold = 4
const baseBytesPerSlice = 4 * 1024 * 1024

/** Takes an exchange's records. Each batch is committed as it arrives, so a cut link loses no progress. */
export class Inbox {
  /** Rows of versions that the peer sent and we had. */
  readonly knownToPeer = new Set<RowNumber>()
  private readonly parts: ExchangeParts
  private readonly stage: Stage
  private readonly moved: Digest
  private readonly lease: Lease | undefined
  /** Since the sender last asked. */
  private edits = { count: 0, misses: [] as Missed.Miss[] }

  /** `moved` gathers the hash of every version that is received. */
  constructor(parts: ExchangeParts, stage: Stage, moved: Digest, lease: Lease | undefined) {
    this.parts = parts
    this.stage = stage
    this.moved = moved
    this.lease = lease
  }

  async take(message: MessageOf<'records' | 'offer' | 'missed'>): Promise<void> {
    const { exchange } = this.parts
    if (message.kind === 'records') return this.takeBatches(message.body)
    if (message.kind === 'offer') {
      const commit = (version: Version): Promise<void> => this.commit([version])
      const taking = { stage: this.stage, commit, progressed: () => this.lease?.progressed() }
      return exchange.lanes.assembling.run(() => takeLarge(this.parts, message.body, taking))
    }
    const { count, misses } = this.edits
    if (count === 0) throw malformed('the peer asks about edits that it has not sent')
    this.edits = { count: 0, misses: [] }
    await exchange.send('missed', { misses })
  }

  /** Batches that are right behind this one share its commit, and so its sync to disk. */
  private async takeBatches(first: Records): Promise<void> {
    const { exchange } = this.parts
    await exchange.lanes.take(
      () => decoded(first),
      async ({ arrived, bytes }) => {
        // Light exchanges share their commits with each other.
        while (!exchange.isLight && bytes < sharedCommitBytes) {
          const next = await exchange.nextWithin('records', lingerMs)
          if (next === undefined) break
          const more = decoded(next)
          arrived.push(...more.arrived)
          bytes += more.bytes
        }
        await this.commit(await this.rebuilt(arrived))
      },
    )
  }

  private async rebuilt(arrived: readonly Arrived[]): Promise<Version[]> {
    const { store } = this.parts
    const versions: Version[] = []
    let baseBytes = 0
    for (const one of arrived) {
      if (one.edit === undefined) {
        versions.push(one.version)
        continue
      }
      const index = this.edits.count++
      if (index === limits.maxUnansweredEdits)
        throw malformed('the peer sends too many edits without asking about them')
      const collection = store.collection(this.stage.collection.name)
      const held = store.records.ofKey(collection, one.version.key)
      const version = rebuild(one, held, collection.hasher)
      if (version !== undefined) versions.push(version)
      else this.edits.misses.push({ index, held: encodeIds(held.slice(0, mostIdsTold).map(({ hash }) => idOf(hash))) })
      for (const base of held) baseBytes += base.version.value?.length ?? 0
      if (baseBytes < baseBytesPerSlice) continue
      baseBytes = 0
      await this.stage.breathe()
    }
    return versions
  }

  private async commit(versions: Version[]): Promise<void> {
    const { store, exchange } = this.parts
    this.stage.check()
    if (versions.length === 0) return
    const received = await store.receive(this.stage.collection.name, versions, this.stage.owner)
    for (const hash of received.hashes) this.moved.toggle(hash)
    for (const row of received.duplicateRows) if (row <= this.stage.collection.lastRow) this.knownToPeer.add(row)
    exchange.costs.recordsReceived += versions.length
    exchange.costs.recordsNeedless += versions.length - received.fresh
    if (received.fresh > 0) this.lease?.progressed()
  }
}

function decoded(records: Records): ReturnType<typeof decodeEdited> {
  const batch = decodeEdited(records)
  if (batch.arrived.length === 0) throw malformed('a batch is empty')
  return batch
}
