import { ByteReader, ByteWriter, decodeText, malformed } from '../../model/bytes.js'
import { type ClockEntry, type WriterId, writerIdBytes } from '../../model/clock.js'
import { ttlIn } from '../../model/extensions.js'
import { limits } from '../../model/limits.js'
import { checked, sizeOf, type Version } from '../../model/version.js'
import { readSection, uncompressed, writeSection } from './section.js'

/** Such a value travels alone, in pieces. Any other version fits a batch. */
export function isLarge(version: Version): boolean {
  return version.value !== null && version.value.length > limits.pieceBytes
}

/**
 * Versions in columns, so that like compresses with like. A key is coded against the key before it, and a time against
 * its writer's time before it. The caller keeps the sum of `sizeOf` within the limit of a batch.
 */
export function encodeBatch(versions: readonly Version[], quality: number): Buffer {
  const keys = new ByteWriter(versions.length * 8)
  const clocks = new ByteWriter(versions.length * 8)
  const lengths = new ByteWriter(versions.length * 4)
  const values = new ByteWriter(versions.reduce((sum, version) => sum + (version.value?.length ?? 0), 0))
  const writers = new Map<WriterId, { index: number; time: number }>()
  let key = new ByteWriter(64)
  let previousKey = new ByteWriter(64)

  for (const version of versions) {
    key.length = 0
    key.text(version.key)
    key.writeAgainst(previousKey, keys)
    ;[key, previousKey] = [previousKey, key]

    clocks.varint(version.clock.length)
    for (const { writer, time } of version.clock) {
      let last = writers.get(writer)
      if (last === undefined) writers.set(writer, (last = { index: writers.size, time: 0 }))
      clocks.varint(4 * last.index + (writer === version.author ? 2 : 0) + (time < last.time ? 1 : 0))
      if (last.time === 0) clocks.binary(writer)
      clocks.varint(Math.abs(time - last.time))
      last.time = time
    }

    lengths.varint(version.value === null ? 0 : version.value.length + 1)
    lengths.sized(version.extensions)
    if (ttlIn(version.extensions) !== undefined) lengths.varint(version.ageMs ?? 0)
    if (version.value !== null) values.bytes(version.value)
  }

  const out = new ByteWriter(values.length + keys.length + clocks.length + lengths.length + 32)
  out.varint(versions.length)
  for (const column of [keys, clocks, lengths])
    writeSection(out, column.finish(), quality === uncompressed ? quality : Math.max(quality, 4))
  writeSection(out, values.finish(), quality)
  return out.finish()
}

const keyScratch = Buffer.alloc(limits.maxKeyBytes)

export function decodeBatch(bytes: Uint8Array): Version[] {
  const input = new ByteReader(bytes)
  const count = input.varint(limits.maxRecordsPerBatch)
  const column = (): ByteReader => new ByteReader(readSection(input, limits.maxRecordBatchBytes))
  const [keys, clocks, lengths, values] = [column(), column(), column(), column()]
  const writers: { writer: WriterId; time: number }[] = []
  const versions: Version[] = []
  let keyLength = 0
  let decodedBytes = 0

  for (let i = 0; i < count; i++) {
    const shared = keys.varint(keyLength)
    keyLength = shared + keys.varint(limits.maxKeyBytes - shared)
    keys.copyTo(keyScratch, shared, keyLength - shared)
    const key = decodeText(keyScratch, 0, keyLength)

    const clock: ClockEntry[] = []
    let author: WriterId | null = null
    for (let left = clocks.varint(limits.maxClockEntries); left > 0; left--) {
      const tag = clocks.varint(4 * writers.length + 3)
      const last = (writers[tag >> 2] ??= { writer: clocks.binary(writerIdBytes) as WriterId, time: 0 })
      last.time += tag & 1 ? -clocks.varint() : clocks.varint()
      clock.push({ writer: last.writer, time: last.time })
      if ((tag & 2) === 0) continue
      if (author !== null) throw malformed('a version has two authors')
      author = last.writer
    }
    if (clock.length > 0 && author === null) throw malformed('a version has a clock and no author')

    const valueTag = lengths.varint(limits.pieceBytes + 1)
    const extensions = lengths.sized(limits.maxExtensionBytes)
    const ageMs = ttlIn(extensions) === undefined ? 0 : lengths.varint()
    const version = checked({
      key,
      value: valueTag === 0 ? null : values.bytes(valueTag - 1),
      author,
      clock,
      extensions,
    })
    // Shared prefixes and writers expand, so the sections' own limits do not bound the result.
    decodedBytes += sizeOf(version) - 3 * key.length + keyLength
    if (decodedBytes > limits.maxRecordBatchBytes) throw malformed('a batch decodes to more than its limit')
    versions.push(ageMs === 0 ? version : { ...version, ageMs })
  }
  for (const reader of [input, keys, clocks, lengths, values]) reader.expectEnd()
  return versions
}
