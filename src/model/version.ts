import { ByteReader, ByteWriter, malformed } from './bytes.js'
import { type Clock, type ClockEntry, timeIn, type WriterId, writerIdBytes } from './clock.js'
import type { Edit } from './copy-list.js'
import { limits } from './limits.js'

/** One write to one key. */
export interface Version {
  readonly key: string
  /** Null is a tombstone. */
  readonly value: Uint8Array | null
  /** Null is a baseline, whose clock is empty. */
  readonly author: WriterId | null
  readonly clock: Clock
  /** Hashed, stored and forwarded as they are, whether or not this release knows their fields. */
  readonly extensions: Uint8Array
  /** On the way between nodes, beside a lifetime: how much of it has passed. It is no part of the version or its hash. */
  readonly ageMs?: number
  /** On the way into a store: the edit that the value was rebuilt from. No part of the version either. */
  readonly edit?: Edit
}

export function timeOf(version: Version): number {
  return timeIn(version.clock, version.author)
}

/** An upper estimate of the encoded size, for filling batches. */
export function sizeOf({ key, value, clock, extensions }: Version): number {
  return key.length * 3 + clock.length * 18 + extensions.length + (value?.length ?? 0) + 16
}

/** The canonical encoding up to the bytes of the value, which end it. */
export function writeHead(out: ByteWriter, version: Version): void {
  out.sizedText(version.key)
  writeBetween(out, version)
}

/** The canonical encoding after the key. */
export function writeBody(out: ByteWriter, version: Version): void {
  writeBetween(out, version)
  if (version.value !== null) out.bytes(version.value)
}

/** What stands between the key and the bytes of the value. */
function writeBetween(out: ByteWriter, { value, author, clock, extensions }: Version): void {
  out.varint(clock.length)
  for (const entry of clock) {
    out.binary(entry.writer)
    out.varint(entry.time)
  }
  if (author !== null) out.varint(clock.findIndex((entry) => entry.writer === author))
  out.sized(extensions)
  out.varint(value === null ? 0 : value.length + 1)
}

let lastWriter = '\0'.repeat(writerIdBytes) as WriterId

export function readBody(input: ByteReader, key: string): Version {
  const clock: ClockEntry[] = []
  for (let left = input.varint(limits.maxClockEntries); left > 0; left--) {
    lastWriter = input.binaryOr(lastWriter) as WriterId
    clock.push({ writer: lastWriter, time: input.varint() })
  }
  const author = clock.length === 0 ? null : clock[input.varint(clock.length - 1)].writer
  const extensions = input.sized(limits.maxExtensionBytes)
  const valueTag = input.varint(limits.maxValueBytes + 1)
  return checked({ key, value: valueTag === 0 ? null : input.bytes(valueTag - 1), author, clock, extensions })
}

/** The canonical encoding: a version has exactly one, and its hash is taken over it. */
export function encodeVersion(version: Version): Buffer {
  const out = new ByteWriter(sizeOf(version))
  out.sizedText(version.key)
  writeBody(out, version)
  return out.finish()
}

export function decodeVersion(bytes: Uint8Array): Version {
  const input = new ByteReader(bytes)
  const version = readBody(input, input.text(input.varint(limits.maxKeyBytes)))
  input.expectEnd()
  return version
}

/** The rules that every decoder holds a version to, beyond the sizes that it checked while reading. */
export function checked(version: Version): Version {
  const { key, clock, value } = version
  if (key === '') throw malformed('a key is empty')
  if (clock.length === 0 && value === null) throw malformed('a baseline has no value')
  for (let i = 0; i < clock.length; i++) {
    if (!(clock[i].time >= 1 && clock[i].time <= Number.MAX_SAFE_INTEGER)) throw malformed('a time is out of range')
    if (i > 0 && clock[i - 1].writer >= clock[i].writer) throw malformed('a clock is out of order')
  }
  return version
}
