import { raceSignal } from 'race-signal'
import type { Membership } from '../../membership/membership.js'
import { failure, hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { type Runtime, sleep } from '../../model/runtime.js'
import { withSignals } from '../../model/signal.js'
import { type Ahead, type Costs, noCosts } from '../../sync/wire/report.js'
import { Goodbye, Reason } from '../link/goodbye.js'
import type { Link } from '../link/link.js'
import type { Links } from '../link/links.js'
import type { AddressBook } from '../peers/address-book.js'
import { allowedAddresses } from '../peers/dial-plan.js'
import { dialAny } from '../peers/dialling.js'
import type { NeighbourSettings } from '../peers/neighbours.js'
import { splitPeerId, type Transport, withPeerId } from '../transport/transport.js'
import { replacementFor } from './first-contact.js'

export interface SyncRequest {
  /** Dial this and nothing else. Without it: every open link, or else the configured peers and some known members. */
  readonly address?: string | undefined
  readonly collection?: string | undefined
  readonly dryRun?: boolean | undefined
  readonly signal?: AbortSignal | undefined
  /** Called now and then with how many records have moved, of about how many. */
  readonly onProgress?: ((progress: { records: number; expected: number; bytes: number }) => void) | undefined
}

export interface SyncNetwork {
  readonly settings: NeighbourSettings & { readonly subscribe: readonly string[] }
  readonly transport: Transport
  readonly links: Links
  readonly book: AddressBook
  readonly membership: Membership
  readonly runtime: Runtime
  readonly heartbeatMs: number
}

/** A peer that digests confirmed the sync with. */
export interface Synced {
  readonly link: Link
  /** By collection: what the reader of the two holds, and the writer lacks. */
  readonly ahead: ReadonlyMap<string, Ahead>
}

const progressEveryMs = 200
const redialAfterMs = 250
/** A cut link is dialled again for as long as it gets something done now and then. */
const maxFruitlessRedials = 3

/** The links of one explicit sync: it dials them, runs rounds over them, replaces those that fail, and closes its own. */
export class SyncLinks {
  readonly costs: Costs = noCosts()
  /** Why each peer that was tried could not be reached. */
  readonly unreachable: unknown[] = []
  ms = 0
  private readonly network: SyncNetwork
  private readonly request: SyncRequest
  private readonly dialled: Link[] = []

  constructor(network: SyncNetwork, request: SyncRequest) {
    this.network = network
    this.request = request
  }

  async dial(addresses: readonly string[], signal = this.request.signal): Promise<Link> {
    const channel = await dialAny(this.network, addresses, 'sync', signal)
    const link = await this.network.links.open(channel, { oneOff: true, signal })
    this.dialled.push(link)
    return link
  }

  /** Once one peer has answered, the others get as long again and a second more: a dead one must not cost a whole deadline. */
  async dialWave(wave: readonly (readonly string[])[]): Promise<Link[]> {
    const { runtime } = this.network
    const startedMs = runtime.monotonicMs()
    const enough = new AbortController()
    let cancel: (() => void) | undefined
    const results = await Promise.allSettled(
      wave.map(async (addresses) => {
        const link = await withSignals([enough.signal, this.request.signal], (signal) => this.dial(addresses, signal))
        const late = failure('UNREACHABLE', 'A peer was slow to answer, and was left out.')
        if (link.sync.canSync(this.request.collection)) {
          cancel ??= runtime.after(runtime.monotonicMs() - startedMs + 1000, () => enough.abort(late))
        }
        return link
      }),
    )
    cancel?.()
    this.request.signal?.throwIfAborted()
    for (const result of results) if (result.status === 'rejected') this.unreachable.push(result.reason)
    return results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  }

  /**
   * The link that finishes the job is a new one if the first was cut or dead. Undefined if the link was
   * dead before the sync began, and its peer cannot be reached.
   */
  async syncOver(first: Link): Promise<Synced | undefined> {
    const { signal } = this.request
    let link = first
    for (let tries = 0, fruitless = 0; ; tries++) {
      const before = { ...this.costs }
      try {
        if (tries > 0) link = await this.relink(link)
        if (this.dialled.includes(link)) return await this.runRound(link, signal)
        return await this.runRoundUnlessDead(link)
      } catch (error) {
        signal?.throwIfAborted()
        fruitless = hasAdvanced(before, this.costs) ? 0 : fruitless + 1
        if (fruitless > maxFruitlessRedials || !(isCut(error) || hasCode(error, 'SYNC_FAILED'))) throw error
        // A peer that finds the line dead ends the exchange first, and the link a moment later.
        await raceSignal(sleep(this.network.runtime, redialAfterMs), signal)
        if (link.isOpen || !isCut(await link.closed)) throw error
      }
    }
  }

  close(): void {
    for (const link of this.dialled) {
      // The side that only answered cannot tell that the round is whole. It learns from this whether the two are in sync.
      if (link.isOpen && link.sync.terms.protocol > 1 && link.sync.canSync(undefined)) link.sync.sendCheck()
      link.close(new Goodbye(Reason.closing, 'ours'))
    }
  }

  private async runRoundUnlessDead(link: Link): Promise<Synced | undefined> {
    const { runtime, heartbeatMs } = this.network
    const [done, dead] = [new AbortController(), new AbortController()]
    const redial = (): Promise<Link> => this.dial(this.addressesOf(link), done.signal)
    replacementFor(link, { runtime, patienceMs: 1.2 * heartbeatMs, redial, signal: done.signal }).then(
      // That fails the round, which then goes on over the new link.
      (fresh) => fresh && link.close(failure('UNREACHABLE', 'The link had gone silent, and was replaced.')),
      (error: unknown) => done.signal.aborted || dead.abort(error),
    )
    try {
      return await withSignals([this.request.signal, dead.signal], (signal) => this.runRound(link, signal))
    } catch (error) {
      if (!dead.signal.aborted) throw error
      this.unreachable.push(dead.signal.reason)
      return undefined
    } finally {
      done.abort()
    }
  }

  private async relink(link: Link): Promise<Link> {
    const lasting = this.request.address === undefined ? this.network.links.to(link.peerId) : undefined
    const spare = this.dialled.find(({ peerId, isOpen }) => isOpen && peerId === link.peerId)
    return spare ?? lasting ?? this.dial(this.addressesOf(link))
  }

  private addressesOf({ peerId, channel }: Link): string[] {
    const { book, settings } = this.network
    const lastUsed = channel.isDialler ? [withPeerId(splitPeerId(channel.address).base, peerId)] : []
    const others = this.request.address === undefined ? allowedAddresses(book, settings, peerId) : []
    return [...new Set([...lastUsed, ...others])]
  }

  private async runRound(link: Link, signal: AbortSignal | undefined): Promise<Synced> {
    const { runtime } = this.network
    const { collection, dryRun, onProgress } = this.request
    const { costs } = this
    const tell = (): void => {
      const { costs: now = noCosts(), expectedRecords = 0 } = link.sync.exchanges.current ?? {}
      const done = costs.recordsSent + costs.recordsReceived
      onProgress?.({
        records: done + now.recordsSent + now.recordsReceived,
        expected: done + expectedRecords,
        bytes: costs.recordBytes + now.recordBytes,
      })
      cancel = runtime.after(progressEveryMs, tell)
    }
    let cancel = onProgress && runtime.after(progressEveryMs, tell)
    const startedMs = runtime.monotonicMs()
    try {
      return { link, ahead: await link.sync.run({ collection, dryRun, signal, costs }) }
    } finally {
      cancel?.()
      this.ms += runtime.monotonicMs() - startedMs
    }
  }
}

/** The offer of a large value, which every try repeats, is no progress. */
function hasAdvanced(before: Costs, now: Costs): boolean {
  const records = ({ recordsSent, recordsReceived }: Costs): number => recordsSent + recordsReceived
  return records(now) > records(before) || now.recordBytes > before.recordBytes + 2 * limits.maxKeyBytes
}

function isCut(error: unknown): boolean {
  return hasCode(error, 'UNREACHABLE', 'TIMEOUT') || (error instanceof Goodbye && error.isRoutine)
}
