import { Frame } from '../../src/sync/wire/messages.generated.js'
import type { SeededRuntime } from '../support/memory-runtime.js'

const edgeNumbers = [0, 1, 2, 16, 17, 127, 65_537, 2 ** 30, 2 ** 32 - 1, 2 ** 48, 2 ** 53 - 1]
const edgeBytes = ['00', '7f', '80', 'ff', 'ffff03', 'ffffffff0f', 'ffffffffffffff0f', 'ffffffffffffffffff01']

export const pick = <T>(chance: SeededRuntime, items: readonly T[]): T => items[chance.below(items.length)]

/** One to three changes: a flipped bit, a cut, a repeat, an extreme number or noise. */
export function mutateBytes(chance: SeededRuntime, original: Uint8Array): Buffer {
  let bytes = Buffer.from(original)
  for (let left = pick(chance, [1, 1, 2, 3]); left > 0; left--) {
    // Headers come first, and are where the lengths are.
    const at = chance.below(Math.min(bytes.length, pick(chance, [8, Infinity])) + 1)
    const splice = (removed: number, added: Uint8Array) =>
      Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)])
    bytes = pick(chance, [
      () => splice(1, Buffer.of((bytes.at(at) ?? 0) ^ (1 << chance.below(8)))),
      () => splice(pick(chance, [1, 8, bytes.length]), Buffer.alloc(0)),
      () => splice(0, bytes.subarray(chance.below(at + 1), at)),
      () => splice(chance.below(2), Buffer.from(pick(chance, edgeBytes), 'hex')),
      () => splice(chance.below(9), chance.randomBytes(chance.below(9))),
    ])()
  }
  return bytes
}

function mutateField(chance: SeededRuntime, value: unknown): unknown {
  if (typeof value === 'boolean') return !value
  if (typeof value === 'number') return pick(chance, [...edgeNumbers, value + 1, 2 * value, Math.max(0, value - 1)])
  if (typeof value === 'string')
    return pick(chance, ['', 'other', 'x'.repeat(200), 'STREAM', 'BLOOM', 'IBLT', 'NOTHING', 'LARGE', 'SMALL'])
  if (value instanceof Uint8Array) return mutateBytes(chance, value)
  const fields = Object.entries(value as object)
  if (fields.length === 0) return value
  const [name, field] = pick(chance, fields)
  return Object.assign(value as object, { [name]: mutateField(chance, field) })
}

/** What arrives in place of a frame. Most often it still decodes, so that the change reaches the exchange's logic. */
export function mutateFrame(chance: SeededRuntime, frame: Uint8Array): Uint8Array[] {
  const way = chance.below(12)
  if (way === 0) return []
  if (way === 1) return [frame, frame]
  if (way === 2) return [mutateBytes(chance, frame)]
  const { exchange, ...message } = Frame.decode(frame)
  try {
    return [Frame.encode({ exchange, ...(mutateField(chance, message) as object) })]
  } catch {
    // The value does not fit the field's type.
    return [mutateBytes(chance, frame)]
  }
}
