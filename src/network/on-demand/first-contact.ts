import { raceSignal } from 'race-signal'
import { failure } from '../../model/errors.js'
import { type Runtime, sleep } from '../../model/runtime.js'
import type { Link } from '../link/link.js'

/** A live peer answers within this on all but the slowest lines, where a needless dial costs one handshake. */
const suspectAfterMs = 2_000

export interface ContactOptions {
  readonly runtime: Runtime
  /** Longer than the peer's heartbeat takes. */
  readonly patienceMs: number
  /** Opens another link to the same peer. */
  readonly redial: () => Promise<Link>
  /** Aborts once the caller has no more use for an answer. */
  readonly signal: AbortSignal
}

/**
 * Watches a link that was open before a sync began, until its peer is heard from. Its line may have died silently
 * since. If a new link opens while the old one still says nothing, that is the proof, and the new one is returned.
 * Throws if the peer can be neither heard nor dialled.
 */
export async function replacementFor(link: Link, options: ContactOptions): Promise<Link | undefined> {
  const { runtime, patienceMs, redial, signal } = options
  const { receivedBytes } = link.channel
  const isSilent = (): boolean => link.isOpen && link.channel.receivedBytes === receivedBytes
  const staysSilentFor = (ms: number): Promise<boolean> => raceSignal(sleep(runtime, ms), signal).then(isSilent)
  const deadlineMs = runtime.monotonicMs() + patienceMs
  if (!(await staysSilentFor(suspectAfterMs))) return undefined
  // The peer may only be busy with the exchange, and this it answers at once.
  link.sync.sendCheck({ wantsReply: true })
  if (!(await staysSilentFor(suspectAfterMs / 2))) return undefined
  try {
    const fresh = await redial()
    return isSilent() ? fresh : undefined
  } catch (error) {
    if (!(await staysSilentFor(deadlineMs - runtime.monotonicMs()))) return undefined
    throw failure(
      'UNREACHABLE',
      `The link to ${link.sync.terms.label} has gone silent, and it cannot be dialled again.`,
      error,
    )
  }
}
