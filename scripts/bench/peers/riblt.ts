import { DecoderWrapper, EncoderWrapper, ready } from '@peerbit/riblt'
import type { Finding } from '../contestants.ts'
import type { Difference } from '../workload.ts'
import { answerCommands } from './commands.ts'
import { afterWarmUp, idSets } from './id-sets.ts'

/** The package has no wire format. This is the paper's: 8 bytes of id, 8 of check, and about one of count. */
const cellBytes = 17

async function find(difference: Difference): Promise<Finding> {
  await ready
  const sets = idSets(difference, (digest) => digest.readBigUInt64LE())
  const preparing = performance.now()
  const encoder = new EncoderWrapper()
  const decoder = new DecoderWrapper()
  for (const { id } of sets.a) encoder.add_symbol(id)
  for (const { id } of sets.b) decoder.add_symbol(id)

  const started = performance.now()
  const maxCells = 4 * difference.d + 1000
  let cells = 0
  do {
    if (++cells > maxCells) throw new Error(`${maxCells} cells did not decode.`)
    decoder.add_coded_symbol(encoder.produce_next_coded_symbol())
    decoder.try_decode()
  } while (!decoder.decoded())
  const [onlyA, onlyB] = [decoder.get_remote_symbols(), decoder.get_local_symbols()]
  const ms = performance.now() - started

  sets.verify(onlyA, onlyB)
  // The best case: cells stream until the decoder says stop, and none that are in flight by then are counted.
  return { bytes: cells * cellBytes, roundTrips: 1, ms, prepareMs: started - preparing }
}

answerCommands({ run: afterWarmUp(find) })
