// What an exchange does about forgetting before any record moves.
import { noBytes } from '../../model/bytes.js'
import { decodeLedger, encodeLedger } from '../../model/ledger-bytes.js'
import { Ledger } from '../../model/ledger.js'
import { withSignals } from '../../model/signal.js'
import { BusyError } from '../wire/aborts.js'
import type { ExchangeParts } from './transfer/parts.js'

const mostWaitMs = 5_000

/** A collection that is halfway through forgetting differs from its peer's by what both are about to remove. */
export async function untilQuiet({ store, exchange, runtime }: ExchangeParts): Promise<void> {
  if (store.vouching.isQuiet(exchange.collection)) return
  const patience = new AbortController()
  const cancel = runtime.after(mostWaitMs, () => patience.abort(new BusyError('The collection is forgetting.')))
  await withSignals([exchange.signal, patience.signal], (signal) =>
    store.vouching.untilQuiet(exchange.collection, signal),
  ).finally(cancel)
}

/** `heard` is what the peer has told in this exchange, if it spoke first. */
export function tellLedger(
  { store, terms, exchange }: ExchangeParts,
  ledger: Ledger,
  heard?: Ledger,
): Uint8Array | undefined {
  if (terms.protocol === 1) return undefined
  return encodeLedger(store.vouching.toTell(exchange.collection, ledger, terms.peerWriters()), heard)
}

/** Throws if it shows that this store shares its writer id, since its records would pass for others' successors. */
export async function hearLedger(
  { store, terms, exchange }: ExchangeParts,
  told: Uint8Array,
  isWriters: boolean,
  toldBefore: Uint8Array = noBytes,
): Promise<Ledger> {
  const ledger = terms.protocol === 1 ? Ledger.empty : decodeLedger(told, decodeLedger(toldBefore))
  const mending = isWriters ? store.vouching.mendSharedId(exchange.collection, ledger, terms.peerId) : undefined
  if (mending === undefined) return ledger
  await mending
  throw new BusyError('This store was rolled back or cloned, and has taken a new writer id.')
}
