// A reader sends no records, so a writer cannot learn from those which of its own are stale. It asks instead: it sends
// the versions without their values, and the reader declines those that it has something newer than.
import { encodeSortedSet } from '../../../filters/coding/golomb.js'
import { malformed, noBytes } from '../../../model/bytes.js'
import { limits } from '../../../model/limits.js'
import { supersedes } from '../../../model/merge.js'
import { sizeOf, type Version } from '../../../model/version.js'
import type { RecordReader } from '../../../store/replica/for-sync.js'
import type { View } from '../../../store/sketch/view.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { CollectionTerms } from '../../peer/terms.js'
import { decodeBatch, encodeBatch } from '../../wire/batch.js'
import { usualQuality } from '../../wire/compression.js'
import type { Exchange } from '../../wire/exchange.js'
import { readSet } from '../../wire/sorted-sets.js'

const lookupsPerSlice = 32

export function usesHeads({ weMaySend, peerMaySend, capabilities }: CollectionTerms): boolean {
  return weMaySend !== peerMaySend && capabilities.has('heads')
}

/** The writer's side. Returns the rows that the reader wants. */
export async function askAboutRows(
  exchange: Exchange,
  view: View,
  records: RecordReader,
  rows: readonly RowNumber[],
): Promise<RowNumber[]> {
  const wanted: RowNumber[] = []
  let asking: { row: RowNumber; head: Version }[] = []
  let bytes = 0
  const ask = async (): Promise<void> => {
    const heads = asking.map((one) => one.head)
    await exchange.send('heads', { batch: encodeBatch(heads, usualQuality) })
    const declined = new Set(readSet((await exchange.expect('declined')).set, asking.length))
    asking.forEach(({ row }, i) => declined.has(i) || wanted.push(row))
    asking = []
    bytes = 0
  }
  for (const page of records.inRows(view.collection, rows)) {
    for (const { row, version } of page) {
      const head = { ...version, value: noBytes, extensions: noBytes }
      if (bytes + sizeOf(head) > limits.maxRecordBatchBytes || asking.length === limits.maxRecordsPerBatch) await ask()
      asking.push({ row, head })
      bytes += sizeOf(head)
    }
    await view.breathe()
  }
  if (asking.length > 0) await ask()
  return wanted
}

/** The reader's side. */
export async function answerHeads(
  exchange: Exchange,
  view: View,
  records: RecordReader,
  batch: Uint8Array,
): Promise<void> {
  const heads = decodeBatch(batch)
  if (heads.length === 0) throw malformed('a batch is empty')
  const declined: number[] = []
  for (const [i, head] of heads.entries()) {
    if (records.ofKey(view.collection, head.key).some(({ version }) => supersedes(version, head))) declined.push(i)
    if (i % lookupsPerSlice === lookupsPerSlice - 1) await view.breathe()
  }
  await exchange.send('declined', { set: encodeSortedSet(declined) })
}
