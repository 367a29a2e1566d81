// Everything that is derived from an id. All of it is wire format: see docs/internals/sketch.md.

export const idLimit = 2 ** 48

export function highOf(id: number): number {
  return (id / 2 ** 32) | 0
}

export function idOf(low: number, high: number): number {
  return high * 2 ** 32 + (low >>> 0)
}

/** MurmurHash3's finalizer: a bijection on 32 bits in which every input bit moves every output bit. */
export function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b)
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35)
  return word ^ (word >>> 16)
}

/** The first of an id's two hash words. Together they determine the id, so no two ids share both. */
export function firstHash(low: number, high: number): number {
  return mix(low ^ mix(high ^ 0x9e3779b9))
}

export function secondHash(first: number, high: number): number {
  return mix(first ^ high ^ 0x7f4a7c15)
}

/** A token's upper word: the 16-bit check above the id's top 16 bits. */
export function upperWord(second: number, high: number): number {
  return (second & 0xffff0000) | high
}

/** 15% of ids take short steps and so land in more cells, which lets peeling start at a higher load. */
export function isDense(first: number): boolean {
  return first >>> 0 < 0x26666666
}

/** The generator's state starts at the first hash and advances by an odd step, so it has a full period. */
export function advance(state: number, second: number): number {
  return (state + (second | 1)) | 0
}

/** The next cell of an id that is in `cell`. Square roots are exact in IEEE 754, where `Math.pow` is not. */
export function nextCell(cell: number, state: number, dense: boolean): number {
  const root2 = Math.sqrt(((mix(state) >>> 0) + 0.5) / 2 ** 32)
  const root8 = Math.sqrt(Math.sqrt(root2))
  return cell + Math.ceil(dense ? (cell + 4.5) * (1 / root8 - 1) : (cell + 1.3) * (1 / (root2 * root8) - 1))
}
