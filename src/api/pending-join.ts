import { raceSignal } from 'race-signal'
import { type Backoff, backoffMs } from '../model/backoff.js'
import { failure, hasCode, messageOf } from '../model/errors.js'
import { jittered, type Log, Timer } from '../model/runtime.js'
import type { Backend } from '../node/public/backend.js'
import type { Problem, SyncOptions } from '../node/public/types.js'
import { systemRuntime } from '../node/system/system-runtime.js'

const retries: Backoff = { firstMs: 1_000, mostMs: 30_000 }
/** A founder that swallows packets must not hold up the start for a whole dial. */
const firstAnswerMs = 8_000
const gaveUp = 'This node could not join its cluster, and has stopped trying.'

/** A peer that turns this node away is REFUSED too, so the code alone does not tell. */
export function isAboutJoining({ code, message }: Problem): boolean {
  return code === 'JOINING' || message.startsWith(gaveUp)
}

/** The join that a daemon was started with. It is tried until it is made, or refused for good. */
export class PendingJoin {
  private readonly node: Backend
  private readonly ticket: string
  private readonly log: Log
  private readonly ended = new AbortController()
  private readonly retry = new Timer(systemRuntime, () => void this.attempt())
  private failures = 0
  private attempting: Promise<void> | undefined
  private lastError: unknown

  constructor(node: Backend, ticket: string, log: Log) {
    this.node = node
    this.ticket = ticket
    this.log = log
  }

  get problem(): Problem | undefined {
    if (this.ended.signal.aborted) return undefined
    const why = this.lastError === undefined ? 'The founder has not answered yet.' : messageOf(this.lastError)
    return isFinal(this.lastError)
      ? { code: 'REFUSED', message: `${gaveUp} ${why}` }
      : { code: 'JOINING', message: `This node is waiting to join its cluster, and keeps trying. ${why}` }
  }

  /** Throws if the first answer is a refusal: whoever started the daemon is still there to be told. */
  async begin(signal: AbortSignal): Promise<void> {
    await within(firstAnswerMs, this.attempt(), signal)
    if (this.lastError !== undefined && !isOutOfReach(this.lastError)) throw this.lastError
  }

  end(): void {
    this.ended.abort()
    this.retry.stop()
  }

  /** The node as its API should show it. Until the join it founds a cluster of its own, which nobody meant to use. */
  guarded(): Backend {
    const { node } = this
    return {
      ...node,
      sync: async (options = {}) => node.sync(await this.joinBeforeSync(options)),
      invite: async (options) => this.onceJoined('and its admins can invite').invite(options),
      grant: async (member, options) => this.onceJoined('and its admins can grant').grant(member, options),
      upgrade: async (options) => this.onceJoined('can upgrade it').upgrade(options),
      retain: async (...args) => this.onceJoined('and its admins can say how long data is kept').retain(...args),
      closeWriter: async (...args) => this.onceJoined('and its admins can close a writer').closeWriter(...args),
      join: async (ticket, options) => {
        const joined = await node.join(ticket, options)
        this.end()
        return joined
      },
      resume: async () => {
        await node.resume()
        void this.attempt()
      },
    }
  }

  /** With a member of its own this node could never join, and whatever else it signed would be lost by joining. */
  private onceJoined(whoCan: string): Backend {
    const { problem } = this
    if (problem === undefined) return this.node
    throw failure('NOT_ALLOWED', `Only the cluster's founder ${whoCan}. ${problem.message}`)
  }

  /** Gives the options with the time that is left. */
  private async joinBeforeSync(options: SyncOptions): Promise<SyncOptions> {
    const { timeoutMs, signal } = options
    if (this.problem === undefined) return options
    const startedMs = systemRuntime.monotonicMs()
    await within(timeoutMs ?? Infinity, this.attempt(), signal)
    const problem = this.problem as Problem | undefined
    if (problem !== undefined) {
      const code = hasCode(this.lastError, 'PAUSED') ? 'PAUSED' : problem.code === 'REFUSED' ? 'REFUSED' : 'UNREACHABLE'
      throw failure(code, `Nothing was synced. ${problem.message}`)
    }
    const spentMs = Math.round(systemRuntime.monotonicMs() - startedMs)
    return timeoutMs === undefined ? options : { ...options, timeoutMs: Math.max(1, timeoutMs - spentMs) }
  }

  /** One at a time. It never rejects. */
  private async attempt(): Promise<void> {
    if (this.problem?.code !== 'JOINING') return
    await (this.attempting ??= this.tryOnce().finally(() => (this.attempting = undefined)))
  }

  private async tryOnce(): Promise<void> {
    const { signal } = this.ended
    this.retry.stop()
    try {
      const { role, name, alreadyMember } = await this.node.join(this.ticket, { signal })
      if (!alreadyMember) this.log.info({ member: name ?? undefined, role }, 'joined the cluster')
      this.end()
    } catch (error) {
      if (signal.aborted) return
      const isNews = this.lastError !== undefined && messageOf(error) !== messageOf(this.lastError)
      this.lastError = error
      if (isFinal(error)) return this.log.error({}, `cannot join the cluster: ${messageOf(error)}`)
      this.log[isNews ? 'warn' : 'debug']({}, `cannot join the cluster yet: ${messageOf(error)}`)
      this.retry.restart(jittered(systemRuntime, backoffMs(retries, ++this.failures)))
    }
  }
}

function isOutOfReach(error: unknown): boolean {
  return hasCode(error, 'UNREACHABLE', 'TIMEOUT', 'PAUSED')
}

/** REFUSED is not among these, since a founder whose disk is full says that too. */
function isFinal(error: unknown): boolean {
  return hasCode(error, 'INVALID_TICKET', 'NOT_ALLOWED')
}

/** Waits for `work`, but no longer than `ms`. */
async function within(ms: number, work: Promise<void>, signal: AbortSignal | undefined): Promise<void> {
  let cancel = (): void => {}
  const expired = new Promise<void>((resolve) => (cancel = systemRuntime.after(ms, resolve)))
  await raceSignal(Promise.race([work, expired]), signal).finally(cancel)
}
