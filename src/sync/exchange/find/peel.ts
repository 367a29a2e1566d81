import { cellsFromBytes, cellsToBytes } from '../../../filters/iblt/cells.js'
import { Peeler } from '../../../filters/iblt/peeler.js'
import { decoding, malformed } from '../../../model/bytes.js'
import type { View } from '../../../store/sketch/view.js'
import { UnconfirmedError } from '../../wire/aborts.js'
import type { Exchange } from '../../wire/exchange.js'
import type { MessageOf } from '../../wire/frames.js'
import { firstCellCount, nextCellCount } from './plan.js'

const cellsPerFrame = 16_384
const peelStepsPerSlice = 20_000
/** Doubling reaches any limit long before this. */
const maxTopUps = 32

/** The initiator: sends cells until the responder has peeled them, and returns what it says next. */
export async function sendCells(
  exchange: Exchange,
  view: View,
  estimate: number,
  maxCells: number,
): Promise<MessageOf<'request' | 'counted'>> {
  let sent = 0
  let target = firstCellCount(estimate)
  for (let topUps = 0; sent < maxCells; target = nextCellCount(sent, topUps++)) {
    target = Math.min(target, maxCells)
    const cells = await view.cellRange(sent, target)
    for (let at = 0; at < cells.length; at += 2 * cellsPerFrame) {
      const end = at + 2 * cellsPerFrame
      await exchange.send('cells', { cells: cellsToBytes(cells.subarray(at, end)), more: end < cells.length })
    }
    sent = target
    const answer = await exchange.next('moreCells', 'request', 'counted')
    if (answer.kind !== 'moreCells') return answer
  }
  throw new UnconfirmedError(`The difference did not peel from ${sent} cells.`)
}

/** The responder: subtracts its own cells from those that arrive, and peels the ids that only one side has. */
export async function peelCells(exchange: Exchange, view: View, maxCells: number): Promise<Float64Array> {
  const peeler = new Peeler()
  for (let topUps = 0; ;) {
    const { cells, more } = await exchange.expect('cells')
    const difference = decoding('a run of cells', () => cellsFromBytes(cells))
    const end = peeler.cellCount + difference.length / 2
    if (difference.length === 0 || end > maxCells) throw malformed('there are more cells than any difference needs')
    if (more && difference.length < 2 * cellsPerFrame) throw malformed('a short run of cells is not the last')
    const own = await view.cellRange(peeler.cellCount, end)
    peeler.append(own.map((word, i) => word ^ difference[i]))
    if (more) continue
    while (!peeler.peel(peelStepsPerSlice)) await view.breathe()
    if (peeler.decoded) return peeler.ids()
    if (end === maxCells || ++topUps > maxTopUps)
      throw new UnconfirmedError(`The difference did not peel from ${end} cells.`)
    await exchange.send('moreCells', {})
  }
}
