// A version's extensions are a run of fields, each a varint number and sized bytes. A field whose number is unknown is
// skipped, so a later release can add more. Extensions that do not parse are taken to have no fields.
import { ByteReader, ByteWriter } from './bytes.js'
import { hasCode } from './errors.js'
import { limits } from './limits.js'

/**
 * What a conditional write did. An `update` replaced one agreed state. A `settlement` replaced a conflict, which any
 * number of nodes may do in the same way.
 */
export type Condition = 'update' | 'settlement'

const conditionField = 1
/** By the first byte of the field. */
const conditions: readonly Condition[] = ['update', 'settlement']

export function extensionsFor(condition: Condition): Uint8Array {
  const out = new ByteWriter(8)
  out.varint(conditionField)
  out.sized(Uint8Array.of(conditions.indexOf(condition)))
  return out.finish()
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
