import './polyfill.js'
import { setMaxListeners } from 'node:events'
import { failure, hasCode } from '../model/errors.js'
import { type Runtime, Timer } from '../model/runtime.js'
import { abortable } from '../model/signal.js'
import type { PeerChannel, Protocol, Transport } from './transport.js'

/** The next address is tried once the one before has failed, or has had this long. */
const staggerMs = 400
export const dialDeadlineMs = 30_000

/** Dials a peer's addresses in turn, overlapping, so that one that swallows packets does not hold up the rest. */
export async function dialAny(
  { transport, runtime }: { transport: Transport; runtime: Runtime },
  addresses: readonly string[],
  protocol: Protocol,
  signal?: AbortSignal,
): Promise<PeerChannel> {
  if (addresses.length === 0) throw failure('UNREACHABLE', 'No address is known for the peer.')
  const outcome = Promise.withResolvers<PeerChannel>()
  const stop = new AbortController()
  setMaxListeners(0, stop.signal)
  const errors: unknown[] = []
  let started = 0
  let winner: PeerChannel | undefined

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
    transport.dial(addresses[started++], protocol, stop.signal).then(
      (channel) => {
        if (winner !== undefined || stop.signal.aborted) channel.close()
        else outcome.resolve((winner = channel))
      },
      (error: unknown) => (errors.push(error) === addresses.length ? giveUp() : startNext()),
    )
  }
  const stagger = new Timer(runtime, startNext)
  const cancelDeadline = runtime.after(dialDeadlineMs, giveUp)
  startNext()
  try {
    return await abortable(outcome.promise, signal)
  } catch (error) {
    winner?.close()
    throw error
  } finally {
    stagger.stop()
    cancelDeadline()
    stop.abort()
  }
}
