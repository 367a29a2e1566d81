import { raceSignal } from 'race-signal'
import { Admission, JoinRefusal } from '../../membership/admission.js'
import { JoinAnswer, JoinRequest } from '../../membership/documents.generated.js'
import type { Membership } from '../../membership/membership.js'
import { decoding } from '../../model/bytes.js'
import { type ErrorCode, failure, messageOf, type PeelsyncError } from '../../model/errors.js'
import type { Log, Runtime } from '../../model/runtime.js'
import type { Store } from '../../store/store.js'
import type { PeerChannel } from '../transport/transport.js'

const answerDeadlineMs = 60_000
const askAgain = 'Ask for a new one with "peelsync invite" on an admin.'

const refusals: Record<number, string> = {
  [JoinRefusal.unknown]: `The admin does not know this ticket. ${askAgain}`,
  [JoinRefusal.expired]: `The ticket has expired. ${askAgain}`,
  [JoinRefusal.usedUp]: `The ticket has been used up. ${askAgain}`,
  [JoinRefusal.cancelled]: `The ticket has been cancelled. ${askAgain}`,
  [JoinRefusal.holdsRecords]:
    "This node holds records, and a reader's records would never reach the cluster. Join as a writer, or from an empty folder.",
  [JoinRefusal.failed]: 'The admin could not save the new grant. Its log names the cause.',
  [JoinRefusal.nameTaken]:
    'That name is not free: a member has had it, or it would open collections of another. Choose another with --name. To replace a device, ask for a ticket from "peelsync invite --name".',
  [JoinRefusal.outdated]: 'The cluster needs a newer wire protocol than this node speaks. Upgrade peelsync.',
  [JoinRefusal.formerAdmin]: 'This node is or was an admin, so only a ticket from the founder can admit it.',
}

const codes: Record<number, ErrorCode> = {
  [JoinRefusal.holdsRecords]: 'REFUSED',
  [JoinRefusal.failed]: 'REFUSED',
  [JoinRefusal.nameTaken]: 'NOT_ALLOWED',
  [JoinRefusal.outdated]: 'NOT_ALLOWED',
  [JoinRefusal.formerAdmin]: 'NOT_ALLOWED',
}

export function refusalError(refusal: number): PeelsyncError {
  return failure(codes[refusal] ?? 'INVALID_TICKET', refusals[refusal] ?? 'The admin refused the ticket.')
}

/** The joiner's side. The channel's peer id has been checked against the ticket, so the secret goes to its issuer alone. */
export async function askToJoin(
  channel: PeerChannel,
  request: JoinRequest,
  runtime: Runtime,
  signal: AbortSignal | undefined,
): Promise<JoinAnswer> {
  try {
    channel.trust()
    void channel.send(JoinRequest.encode(request))
    const frame = await raceSignal(firstFrame(channel, runtime), signal)
    const answer = decoding("the admin's answer", () => JoinAnswer.decode(frame))
    if (answer.refusal === JoinRefusal.none) return answer
    throw refusalError(answer.refusal)
  } finally {
    channel.close()
  }
}

/** The admin's side. Any other node says just what an admin says to a wrong ticket. */
export async function answerJoin(
  channel: PeerChannel,
  { membership, store, runtime, log }: { membership: Membership; store: Store; runtime: Runtime; log: Log },
): Promise<void> {
  const { peerId } = channel
  let answer: Partial<JoinAnswer> = { refusal: JoinRefusal.unknown }
  try {
    const frame = await firstFrame(channel, runtime)
    const request = decoding('a request to join', () => JoinRequest.decode(frame))
    try {
      if (membership.isAdmin) answer = new Admission(membership, store, runtime).redeem(peerId, request)
    } catch (error) {
      log.error({ peerId }, `cannot admit a member: ${messageOf(error)}`)
      answer = { refusal: JoinRefusal.failed }
    }
    if (answer.refusal === undefined) log.info({ peerId }, 'admitted a member')
    await channel.send(JoinAnswer.encode(answer))
  } catch (error) {
    log.debug({ peerId }, `a join failed: ${messageOf(error)}`)
  } finally {
    channel.close()
  }
}

async function firstFrame(channel: PeerChannel, runtime: Runtime): Promise<Uint8Array> {
  const cancelDeadline = runtime.after(answerDeadlineMs, () => channel.close())
  try {
    const { done, value } = await channel.frames[Symbol.asyncIterator]().next()
    if (done) throw failure('UNREACHABLE', 'The connection ended before the join did. It is safe to try again.')
    return value
  } finally {
    cancelDeadline()
  }
}
