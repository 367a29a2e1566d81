import type { Membership } from '../../membership/membership.js'
import { messageOf } from '../../model/errors.js'
import { type Cancel, type Log, type Runtime, Timer } from '../../model/runtime.js'
import { type Host, Libp2pTransport } from '../../network/libp2p/libp2p-transport.js'
import { type OwnHost, startOwnHost } from '../../network/libp2p/own-host.js'
import { Mesh } from '../../network/mesh.js'
import { guarded, withGuardedTimers } from '../../network/transport/guarded.js'
import { SketchedStore } from '../../store/replica/for-sync.js'
import type { Tuning } from '../../sync/exchange/tuning.js'
import { Replicator } from '../../sync/replicator.js'
import type { ExchangeReport } from '../../sync/wire/report.js'
import type { Folder } from '../folder/folder.js'
import { Scrubber } from '../folder/scrubber.js'
import type { Settings } from '../settings/settings.js'
import { releaseNumber } from '../system/release.js'
import { systemRuntime } from '../system/system-runtime.js'

/** For tests and the benchmark. */
export interface Overrides extends Pick<Tuning, 'forcedMethod'> {
  readonly idBits?: number | undefined
}

export interface NetworkingOptions {
  readonly folder: Folder
  readonly membership: Membership
  readonly settings: Settings
  readonly log: Log
  /** Whether to listen and keep links, or only to dial when asked. */
  readonly keepsLinks: boolean
  readonly isPaused: boolean
  /** A libp2p node of the user's to run on. */
  readonly host: Host | undefined
  readonly overrides: Overrides | undefined
}

const recentExchanges = 32
/** A laptop that moves, or a lease that ends, changes the addresses of a node that listens on all interfaces. */
const addressCheckMs = 30_000

/** The half of a node that needs libp2p. It is loaded only by a node that dials or listens. */
export class Networking {
  readonly replicator: Replicator
  readonly transport: Libp2pTransport
  readonly mesh: Mesh
  /** Newest first. */
  readonly recent: (ExchangeReport & { time: number })[] = []
  private readonly options: NetworkingOptions
  private readonly sketched: SketchedStore
  private readonly runtime: Runtime
  private readonly ownHost: OwnHost | undefined
  private readonly stopListening: Cancel[] = []
  private readonly state: { isPaused: boolean }
  private stopSearch: (() => Promise<void>) | undefined

  private constructor(
    options: NetworkingOptions,
    host: Host,
    ownHost: OwnHost | undefined,
    state: { isPaused: boolean },
  ) {
    const { folder, membership, settings, log, overrides } = options
    const { store } = folder
    const runtime = withGuardedTimers(systemRuntime, log)
    const tuning = {
      heartbeatMs: settings.heartbeat,
      stallMs: settings.stallTimeout,
      forcedMethod: overrides?.forcedMethod,
    }
    this.options = options
    this.runtime = runtime
    this.ownHost = ownHost
    this.state = state
    this.sketched = new SketchedStore(store, systemRuntime, overrides?.idBits, folder.savedSketches)
    this.replicator = new Replicator({
      store: this.sketched,
      runtime: systemRuntime,
      log,
      tuning,
      diskHasRoom: () => folder.hasRoom(),
    })
    this.transport = new Libp2pTransport(host, runtime, settings)
    this.mesh = new Mesh({
      settings,
      transport: this.transport,
      membership,
      replicator: this.replicator,
      store,
      runtime,
      log,
      release: releaseNumber(),
    })
    this.replicator.exchanged.listen((report) => {
      if (this.recent.unshift({ ...report, time: runtime.wallMs() }) > recentExchanges) this.recent.pop()
    })
  }

  static async start(options: NetworkingOptions): Promise<Networking> {
    const { settings, membership, keepsLinks, log } = options
    const state = { isPaused: options.isPaused }
    const hostSettings = {
      ...settings,
      listen: keepsLinks ? (settings.listen ?? []) : [],
      relay: keepsLinks && settings.relay,
    }
    const ownHost = options.host
      ? undefined
      : await startOwnHost({
          settings: hostSettings,
          membership,
          runtime: withGuardedTimers(systemRuntime, log),
          log,
          isPaused: () => state.isPaused,
        })
    const networking = new Networking(options, (options.host ?? ownHost) as Host, ownHost, state)
    try {
      if (keepsLinks) await networking.keepLinks()
    } catch (error) {
      await networking.close()
      throw error
    }
    return networking
  }

  async setPaused(isPaused: boolean): Promise<void> {
    this.state.isPaused = isPaused
    if (isPaused) {
      await this.mesh.pause()
      // The goodbyes must be out before the connections go: they are all that peers will learn of the pause.
      await this.transport.closeChannels()
      this.ownHost?.hangUp()
    } else if (this.options.keepsLinks) {
      this.mesh.start()
      // On a node that was not paused, this says that the network is back: no backoff is waited out.
      this.mesh.neighbours.tryAfresh(undefined)
    } else {
      this.mesh.links.admit()
    }
    await this.restartSearch()
  }

  /** The name that is searched for follows the cluster, so a join starts the search again. */
  async restartSearch(): Promise<void> {
    const { settings, keepsLinks, folder, log } = this.options
    await this.stopSearch?.()
    this.stopSearch = undefined
    if (!settings.mdns || !keepsLinks || this.state.isPaused || this.ownHost === undefined) return
    const { searchLan } = await import('../../network/libp2p/lan.js')
    const onFound = (peerId: string, addresses: string[]): void => {
      if (this.mesh.book.overhear(peerId, addresses)) this.mesh.neighbours.tryAfresh(peerId)
    }
    const search = { libp2p: this.ownHost.libp2p, secret: folder.store.secret, runtime: this.runtime, log, onFound }
    this.stopSearch = await searchLan(search).catch((error: unknown) => {
      log.warn({}, `cannot search the LAN: ${messageOf(error)}`)
      return undefined
    })
  }

  async close(): Promise<void> {
    for (const stop of this.stopListening) stop()
    await this.stopSearch?.()
    await this.mesh.close()
    this.replicator.close()
    this.sketched.close()
    await this.transport.stop()
    // libp2p can wait for a circuit that has closed already, until a deadline that does not keep the process alive.
    // The process would end right there, with the store still open.
    const keepAlive = setInterval(() => {}, 1_000)
    try {
      await this.ownHost?.stop()
    } finally {
      clearInterval(keepAlive)
    }
  }

  private async keepLinks(): Promise<void> {
    const { folder, membership, settings, log } = this.options
    const reviewRelays = guarded(log, 'choosing relays', () => this.ownHost?.relaying.review(this.mesh))
    const addressCheck = new Timer(this.runtime, () => {
      addressCheck.restart(addressCheckMs)
      this.mesh.publishCard()
    })
    addressCheck.restart(addressCheckMs)
    this.stopListening.push(
      this.mesh.links.opened.listen((link) => this.ownHost?.relaying.dropReplacedConnection(link)),
      this.mesh.links.opened.listen(reviewRelays),
      membership.roster.changed.listen(reviewRelays),
      () => addressCheck.stop(),
    )
    if (settings.scrub) {
      const scrubber = new Scrubber(folder, this.runtime, log)
      this.stopListening.push(() => scrubber.close())
    }
    this.replicator.warmUp()
    await this.setPaused(this.state.isPaused)
    await this.transport.start()
  }
}
