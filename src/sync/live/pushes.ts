import { limits } from '../../model/limits.js'
import { sizeOf, type Version } from '../../model/version.js'
import type { RecordReader } from '../../store/replica/for-sync.js'
import type { Stored } from '../../store/tables/version-table.js'
import { isLarge } from '../wire/batch.js'
import { usualQuality } from '../wire/compression.js'
import { type EditedBatch, encodeEdited } from '../wire/edited-batch.js'
import { uncompressed } from '../wire/section.js'
import { maxSlottedBytes } from '../wire/slots.js'

export function fitsOnePush(versions: readonly Version[]): boolean {
  const bytes = versions.reduce((sum, version) => sum + sizeOf(version), 0)
  return versions.length <= limits.maxLiveRecords && bytes <= limits.maxRecordBatchBytes && !versions.some(isLarge)
}

export interface PushBody extends EditedBatch {
  /** The batch is small and not compressed, and is left to each link's slots. */
  readonly isPlain: boolean
}

/** The versions of one push. Each of its forms is encoded once, for all the links that take it. */
export class Pushed {
  readonly collection: string
  readonly versions: readonly Stored[]
  private readonly records: RecordReader
  private readonly ancestorOf: (stored: Stored) => number
  private readonly bodies = new Map<number, PushBody>()

  /** `ancestorOf` says which of a version's edits to send: 0 for that against its parent, and Infinity for none. */
  constructor(
    collection: string,
    versions: readonly Stored[],
    records: RecordReader,
    ancestorOf: (stored: Stored) => number,
  ) {
    this.collection = collection
    this.versions = versions
    this.records = records
    this.ancestorOf = ancestorOf
  }

  bodyFor(protocol: number): PushBody {
    const body = this.bodies.get(protocol) ?? this.encode(protocol > 1)
    this.bodies.set(protocol, body)
    return body
  }

  private encode(isModern: boolean): PushBody {
    const edits = isModern ? this.records.editsOf(this.versions) : undefined
    const outgoing = this.versions.map((one) => ({
      version: this.records.travelling(one),
      hash: one.hash,
      copies: edits?.get(one.row)?.at(this.ancestorOf(one))?.copies,
    }))
    const plain = isModern && outgoing.length > 0 ? encodeEdited(outgoing, uncompressed) : undefined
    if (plain !== undefined && plain.batch.length <= maxSlottedBytes) return { ...plain, isPlain: true }
    return { ...encodeEdited(outgoing, usualQuality), isPlain: false }
  }
}
