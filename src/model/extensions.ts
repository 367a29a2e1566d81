// A version's extensions are a run of fields, each a varint number and sized bytes. A field whose number is unknown is
// skipped, so a later release can add more. Extensions that do not parse are taken to have no fields.
import { asBuffer, ByteReader, ByteWriter, noBytes } from './bytes.js'
import { hasCode } from './errors.js'
import { limits } from './limits.js'

/**
 * What a conditional write did. An `update` replaced one agreed state. A `settlement` replaced a conflict, which any
 * number of nodes may do in the same way.
 */
export type Condition = 'update' | 'settlement'

const conditionField = 1
const ttlField = 2
const ttlBytes = 6
/** By the first byte of the field. */
const conditions: readonly Condition[] = ['update', 'settlement']

export function extensionsFor(condition: Condition | undefined, ttlMs?: number): Uint8Array {
  if (condition === undefined && ttlMs === undefined) return noBytes
  const out = new ByteWriter(16)
  if (condition !== undefined) {
    out.varint(conditionField)
    out.sized(Uint8Array.of(conditions.indexOf(condition)))
  }
  if (ttlMs !== undefined) {
    const field = Buffer.alloc(ttlBytes)
    field.writeUIntBE(ttlMs, 0, ttlBytes)
    out.varint(ttlField)
    out.sized(field)
  }
  return out.finish()
}

/** How long the value lives, from the moment of its write. */
export function ttlIn(extensions: Uint8Array): number | undefined {
  const field = extensions.length === 0 ? undefined : fieldIn(extensions, ttlField)
  return field?.length === ttlBytes ? asBuffer(field).readUIntBE(0, ttlBytes) : undefined
}

export function conditionIn(extensions: Uint8Array): Condition | undefined {
  const kind = fieldIn(extensions, conditionField)?.at(0)
  return kind === undefined ? undefined : conditions.at(kind)
}

function fieldIn(extensions: Uint8Array, wanted: number): Uint8Array | undefined {
  let found: Uint8Array | undefined
  try {
    for (const input = new ByteReader(extensions); !input.atEnd;) {
      const [field, bytes] = [input.varint(), input.sized(limits.maxExtensionBytes)]
      if (field === wanted) found ??= bytes
    }
    return found
  } catch (error) {
    if (hasCode(error, 'MALFORMED')) return undefined
    throw error
  }
}
