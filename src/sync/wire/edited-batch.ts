import { ByteReader, ByteWriter, malformed, noBytes } from '../../model/bytes.js'
import {
  applyCopies,
  copiedBytesOf,
  type CopyList,
  fits,
  literalsOf,
  readCopies,
  writeCopies,
} from '../../model/copy-list.js'
import { type Hash, type Hashed, type Hasher, idBytes, idOf } from '../../model/hash.js'
import { limits } from '../../model/limits.js'
import { sizeOf, type Version } from '../../model/version.js'
import { decodeBatch, encodeBatch } from './batch.js'
import { readSection, writeSection } from './section.js'

/** A version to send, as an edit if it has `copies`. */
export interface Outgoing extends Hashed {
  readonly copies?: CopyList | undefined
}

/** A version that has come. With an edit, its value is only the literal bytes so far. */
export interface Arrived {
  readonly version: Version
  /** `id` is that of the whole version. */
  readonly edit?: { readonly id: string; readonly copies: CopyList }
}

export interface EditedBatch {
  readonly batch: Uint8Array
  readonly edits: Uint8Array
}

/** `edits` is a section with each version's copy list, and then the ids of those whose list is not empty. */
export function encodeEdited(outgoing: readonly Outgoing[], quality: number): EditedBatch {
  const versions = outgoing.map(({ version, copies }) =>
    copies === undefined ? version : { ...version, value: literalsOf(version.value ?? noBytes, copies) },
  )
  const batch = encodeBatch(versions, quality)
  if (outgoing.every(({ copies }) => copies === undefined)) return { batch, edits: noBytes }
  const [lists, out] = [new ByteWriter(), new ByteWriter()]
  for (const { copies = [] } of outgoing) writeCopies(lists, copies)
  writeSection(out, lists.finish(), Math.max(quality, 4))
  for (const { copies, hash } of outgoing) if (copies !== undefined) out.binary(hash.slice(0, idBytes))
  return { batch, edits: out.finish() }
}

/** What the edits expand to counts against the limits of a value and of a batch, before any is applied. */
export function decodeEdited({ batch, edits }: EditedBatch): { arrived: Arrived[]; bytes: number } {
  const versions = decodeBatch(batch)
  let bytes = versions.reduce((sum, version) => sum + sizeOf(version), 0)
  if (edits.length === 0) return { arrived: versions.map((version) => ({ version })), bytes }
  const ids = new ByteReader(edits)
  const lists = new ByteReader(readSection(ids, limits.maxRecordBatchBytes))
  let copiedBytes = 0
  const arrived = versions.map((version): Arrived => {
    const copies = readCopies(lists, limits.pieceBytes)
    if (copies.length === 0) return { version }
    const valueBytes = (version.value?.length ?? Infinity) + copiedBytesOf(copies)
    copiedBytes += copiedBytesOf(copies)
    if (valueBytes > limits.pieceBytes || copiedBytes > limits.maxRecordBatchBytes)
      throw malformed('an edit expands past the limit')
    if (!fits(copies, valueBytes)) throw malformed('an edit needs more literal bytes than it has')
    return { version, edit: { id: ids.binary(idBytes), copies } }
  })
  for (const reader of [ids, lists]) reader.expectEnd()
  bytes += copiedBytes
  return { arrived, bytes }
}

/** Tries each version that the key holds as the base. Only a result that has the sender's id is believed. */
export function rebuild({ version, edit }: Arrived, held: readonly Hashed[], hasher: Hasher): Version | undefined {
  if (edit === undefined) return version
  const hasTheId = (hash: Hash): boolean => hash.startsWith(edit.id)
  const same = held.find(({ hash }) => hasTheId(hash))
  if (same !== undefined) return same.version
  for (const base of held) {
    const value = base.version.value && applyCopies(base.version.value, edit.copies, version.value ?? noBytes)
    const rebuilt = value && { ...version, value, edit: { baseId: idOf(base.hash), copies: edit.copies } }
    if (rebuilt && hasTheId(hasher.hash(rebuilt))) return rebuilt
  }
  return undefined
}
