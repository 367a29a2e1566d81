import '../transport/polyfill.js'
import { setMaxListeners } from 'node:events'
import { raceSignal } from 'race-signal'
import { failure, hasCode } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { type PeerChannel, type Protocol, splitPeerId, type Transport } from '../transport/transport.js'
import type { AddressBook } from './address-book.js'

/** The next address is tried once the one before has failed, or has had this long. */
const staggerMs = 400
export const dialDeadlineMs = 30_000

export interface Race<T> {
  readonly runtime: Runtime
  /** At least one. */
  readonly addresses: readonly string[]
  readonly dial: (address: string, signal: AbortSignal) => Promise<T>
  /** Takes what was reached too late. */
  readonly discard: (loser: T) => void
  readonly signal: AbortSignal | undefined
}

/** Reaches a peer at the first of its addresses to answer. One that the transport may not dial is passed over. */
export async function dialAny(
  { transport, runtime, book }: { transport: Transport; runtime: Runtime; book?: AddressBook },
  addresses: readonly string[],
  protocol: Protocol,
  signal?: AbortSignal,
): Promise<PeerChannel> {
  const dialable = addresses.filter((address) => transport.canDial?.(address) ?? true)
  if (dialable.length === 0) throw failure('UNREACHABLE', 'No address is known for the peer that this node can dial.')
  try {
    const channel = await raceDials({
      runtime,
      addresses: dialable,
      dial: (address, stop) => transport.dial(address, protocol, stop),
      discard: (loser) => loser.close(),
      signal,
    })
    book?.notePaused(channel.peerId, false)
    return channel
  } catch (error) {
    throw book === undefined || signal?.aborted ? error : book.explainAbsence(splitPeerId(dialable[0]).peerId, error)
  }
}

/** Dials in turn, overlapping, so that an address that swallows packets holds up no other, and a slow one can still win. */
export async function raceDials<T>({ runtime, addresses, dial, discard, signal }: Race<T>): Promise<T> {
  const outcome = Promise.withResolvers<T>()
  const stop = new AbortController()
  setMaxListeners(0, stop.signal)
  const errors: unknown[] = []
  let started = 0
  let winner: T | undefined

  const giveUp = (): void => {
    const timedOut = failure(
      'UNREACHABLE',
      `Cannot reach ${addresses[0]}: no answer in ${dialDeadlineMs / 1000} seconds.`,
    )
    outcome.reject(errors.find((error) => !hasCode(error, 'UNREACHABLE')) ?? errors.at(0) ?? timedOut)
  }
  const startNext = (): void => {
    if (started === addresses.length || stop.signal.aborted) return
    stagger.restart(staggerMs)
    dial(addresses[started++], stop.signal)
      .then((reached) => {
        if (winner === undefined && !stop.signal.aborted) outcome.resolve((winner = reached))
        else if (reached !== winner) discard(reached)
      })
      .catch((error: unknown) => (errors.push(error) === addresses.length ? giveUp() : startNext()))
  }
  const stagger = new Timer(runtime, startNext)
  const cancelDeadline = runtime.after(dialDeadlineMs, giveUp)
  startNext()
  try {
    return await raceSignal(outcome.promise, signal)
  } catch (error) {
    if (winner !== undefined) discard(winner)
    throw error
  } finally {
    stagger.stop()
    cancelDeadline()
    stop.abort()
  }
}
