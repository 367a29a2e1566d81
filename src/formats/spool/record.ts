/** A spooled entry is the key's length (2 bytes), the value's length (4), its expiry or zero (6), the key and the value. */
export const headerBytes = 12

export function writeHeader(bytes: Buffer, at: number, keyBytes: number, valueBytes: number, expiresAt = 0): void {
  bytes.writeUInt16LE(keyBytes, at)
  bytes.writeUInt32LE(valueBytes, at + 2)
  bytes.writeUIntLE(expiresAt, at + 6, 6)
}

export function expiryOf(bytes: Buffer, at: number): number {
  return bytes.readUIntLE(at + 6, 6)
}

export function keyEnd(bytes: Buffer, at: number): number {
  return at + headerBytes + (bytes[at] | (bytes[at + 1] << 8))
}

export function recordEnd(bytes: Buffer, at: number): number {
  return keyEnd(bytes, at) + bytes.readUInt32LE(at + 2)
}

/** Byte order of two records' keys. For short keys this loop beats the call into Buffer.compare. */
export function compareRecords(a: Buffer, aAt: number, b: Buffer, bAt: number): number {
  const aEnd = keyEnd(a, aAt)
  const bEnd = keyEnd(b, bAt)
  let i = aAt + headerBytes
  let j = bAt + headerBytes
  for (; i < aEnd && j < bEnd; i++, j++) if (a[i] !== b[j]) return a[i] - b[j]
  return aEnd - i - (bEnd - j)
}

/** A stretch of the spool whose keys are distinct and ascending. */
export interface Run {
  start: number
  end: number
  keys: number
}
