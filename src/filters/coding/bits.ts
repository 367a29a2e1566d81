export function popcount(word: number): number {
  word = (word - ((word >>> 1) & 0x55555555)) | 0
  word = (word & 0x33333333) + ((word >>> 2) & 0x33333333)
  return Math.imul((word + (word >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24
}

/** Words as little-endian bytes, whatever the machine's own order. */
export function wordsToBytes(words: Uint32Array): Uint8Array {
  const bytes = new Uint8Array(words.length * 4)
  const view = new DataView(bytes.buffer)
  for (let i = 0; i < words.length; i++) view.setUint32(i * 4, words[i], true)
  return bytes
}

export function wordsFromBytes(bytes: Uint8Array): Uint32Array {
  const words = new Uint32Array(bytes.length >>> 2)
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  for (let i = 0; i < words.length; i++) words[i] = view.getUint32(i * 4, true)
  return words
}

// Packed fields: bit `b` of the region that starts at word `base` is bit `b % 32` of word `base + b / 32`.

/** Reads a field of 1 to 32 bits. */
export function readField(words: Uint32Array, base: number, bit: number, width: number): number {
  const at = base + (bit >>> 5)
  const shift = bit & 31
  let field = words[at] >>> shift
  if (shift + width > 32) field |= words[at + 1] << (32 - shift)
  return (field & (-1 >>> (32 - width))) >>> 0
}

export function writeField(words: Uint32Array, base: number, bit: number, width: number, value: number): void {
  const at = base + (bit >>> 5)
  const shift = bit & 31
  const change = readField(words, base, bit, width) ^ value
  words[at] ^= change << shift
  if (shift + width > 32) words[at + 1] ^= change >>> (32 - shift)
}

/** Inserts 1 to 31 zeros at `bit`, and moves what follows up, as far as word `end`. */
export function openGap(words: Uint32Array, base: number, end: number, bit: number, width: number): void {
  const first = base + (bit >>> 5)
  let moving = words[first] & (-1 << (bit & 31))
  words[first] = (words[first] ^ moving) | (moving << width)
  for (let at = first + 1; at < end; at++) {
    const carry = moving >>> (32 - width)
    moving = words[at] | 0
    words[at] = (moving << width) | carry
  }
}

/** Deletes 1 to 31 bits at `bit`, and moves what follows down, as far as word `end`. */
export function closeGap(words: Uint32Array, base: number, end: number, bit: number, width: number): void {
  const first = base + (bit >>> 5)
  const movingMask = -1 << (bit & 31)
  const staying = words[first] & ~movingMask
  for (let at = first; at < end - 1; at++) words[at] = (words[at] >>> width) | (words[at + 1] << (32 - width))
  words[end - 1] >>>= width
  words[first] = (words[first] & movingMask) | staying
}

export function countOnes(words: Uint32Array, start: number, end: number): number {
  let ones = 0
  for (let at = start; at < end; at++) ones += popcount(words[at])
  return ones
}

/** The position of the lowest set bit of a word that is not zero. */
export function lowestOne(word: number): number {
  return 31 - Math.clz32(word & -word)
}
