import { DecoderWrapper, EncoderWrapper, ready } from '@peerbit/riblt'
import type { Finding } from '../contestants.ts'
import type { Difference } from '../workload.ts'
import { answerCommands } from './commands.ts'
import { afterWarmUp, idSets } from './id-sets.ts'

/** The package has no wire format. This is the paper's: 8 bytes of id, 8 of check, and about one of count. */
const cellBytes = 17

interface Cell {
  symbol: bigint
  hash: bigint
  count: bigint
}

function cellsOf(records: { id: bigint }[], count: number): Cell[] {
  const encoder = new EncoderWrapper()
  for (const { id } of records) encoder.add_symbol(id)
  const cells = Array.from({ length: count }, (): Cell => encoder.produce_next_coded_symbol())
  encoder.free()
  return cells
}

/**
 * peelsync keeps its cells current, so both sides' cells are made before the clock starts here too. A decoder that
 * was given its own side's ids would make that side's cells as it went, so it is given the difference of the cells.
 */
async function find(difference: Difference): Promise<Finding> {
  await ready
  const sets = idSets(difference, (digest) => digest.readBigUInt64LE())
  const maxCells = 2 * difference.d + 100
  const preparing = performance.now()
  const [a, b] = [cellsOf(sets.a, maxCells), cellsOf(sets.b, maxCells)]

  const started = performance.now()
  const decoder = new DecoderWrapper()
  let cells = 0
  do {
    if (cells === maxCells) throw new Error(`${maxCells} cells did not decode.`)
    const [ours, theirs] = [a[cells], b[cells++]]
    decoder.add_coded_symbol({
      symbol: ours.symbol ^ theirs.symbol,
      hash: ours.hash ^ theirs.hash,
      count: ours.count - theirs.count,
    })
    decoder.try_decode()
  } while (!decoder.decoded())
  const [onlyA, onlyB] = [decoder.get_remote_symbols(), decoder.get_local_symbols()]
  const ms = performance.now() - started

  sets.verify(onlyA, onlyB)
  // The best case: cells stream until the decoder says stop, and none that are in flight by then are counted.
  return { bytes: cells * cellBytes, roundTrips: 1, ms, prepareMs: started - preparing }
}

answerCommands({ run: afterWarmUp(find) })
