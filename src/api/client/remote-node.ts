import { failure } from '../../model/errors.js'
import type { Backend } from '../../node/public/backend.js'
import type {
  Abortable,
  CompactResult,
  DeliveryOptions,
  GrantOptions,
  InviteOptions,
  JoinOptions,
  JoinResult,
  Member,
  MembersOptions,
  RetainOptions,
  RetentionRule,
  Status,
  StatusOptions,
  SyncOptions,
  SyncProgress,
  SyncResult,
  UpgradeOptions,
  VerifyResult,
} from '../../node/public/types.js'
import { type Endpoint, endpointOf, findDaemon } from './daemon-file.js'
import { HttpClient, NoDaemonError } from './http-client.js'
import {
  areCurrent,
  completeJoinResult,
  completeMembers,
  completeStatus,
  completeSyncResult,
  explainOlderDaemon,
  explainOlderJoin,
  type OlderJoinResult,
  type OlderMember,
  type OlderStatus,
  withoutIdleFlags,
} from './older-daemon.js'
import { RemoteData } from './remote-data.js'

/** The one rewrite of a file from format 1 takes as long as copying it twice. */
const maxRewriteS = 1800

/** A daemon, through its API. */
export class RemoteNode implements Backend {
  readonly data: RemoteData
  private readonly http: HttpClient

  constructor(locate: () => Endpoint) {
    this.http = new HttpClient(locate)
    this.data = new RemoteData(this.http)
  }

  static ofFolder(dir: string): RemoteNode {
    return new RemoteNode(() => {
      const daemon = findDaemon(dir)
      if (daemon === undefined)
        throw new NoDaemonError(`No daemon is running on the folder ${dir}. Start one with "peelsync start".`)
      return endpointOf(dir, daemon)
    })
  }

  async status(options: StatusOptions = {}): Promise<Status> {
    const query = { maxCollections: finite(options.maxCollections), maxPeers: finite(options.maxPeers) }
    const reply = await this.http.json<Status | OlderStatus>('GET', '/v1/status', { query })
    return 'totals' in reply ? reply : completeStatus(reply, await this.http.json('GET', '/v1/members'), options)
  }

  async members(options: MembersOptions = {}): Promise<Member[]> {
    const query = { silentForMs: finite(options.silentForMs) }
    const reply = await this.http.json<Member[] | OlderMember[]>('GET', '/v1/members', { query })
    return areCurrent(reply) ? reply : completeMembers(reply, await this.http.json('GET', '/v1/status'), options)
  }

  async sync({ signal, onProgress, realign, ...rest }: SyncOptions = {}): Promise<SyncResult> {
    const json = realign ? { ...rest, realign } : rest
    try {
      for await (const { event, data } of this.http.events('POST', '/v1/sync', { json, signal })) {
        if (event === 'result') return completeSyncResult(JSON.parse(data) as SyncResult)
        if (event === 'progress') onProgress?.(JSON.parse(data) as SyncProgress)
      }
    } catch (error) {
      explainOlderDaemon(error)
    }
    throw failure('NOT_RUNNING', 'The daemon stopped before the sync had ended.')
  }

  async waitForDelivery({ signal, ...json }: DeliveryOptions = {}): Promise<void> {
    await this.http.json('POST', '/v1/wait-for-delivery', { json, signal }).catch(explainOlderDaemon)
  }

  async invite(options: InviteOptions = {}): Promise<string> {
    const json = withoutIdleFlags(options)
    return (await this.http.json<{ ticket: string }>('POST', '/v1/invites', { json }).catch(explainOlderDaemon)).ticket
  }

  async join(ticket: string, { name, signal }: JoinOptions = {}): Promise<JoinResult> {
    const reply = this.http.json<JoinResult | OlderJoinResult>('POST', '/v1/join', { json: { ticket, name }, signal })
    return completeJoinResult(await reply.catch((error: unknown) => explainOlderJoin(error, ticket)))
  }

  grant(member: string, options: GrantOptions): Promise<Member> {
    return this.http.json<Member>('POST', '/v1/grant', { json: { member, ...options } }).catch(explainOlderDaemon)
  }

  async upgrade(json: UpgradeOptions = {}): Promise<void> {
    await this.http.json('POST', '/v1/upgrade', { json }).catch(explainOlderDaemon)
  }

  retention(): Promise<RetentionRule[]> {
    return this.http.json<RetentionRule[]>('GET', '/v1/retention').catch(explainOlderDaemon)
  }

  retain(pattern: string, options: RetainOptions): Promise<RetentionRule[]> {
    return this.http
      .json<RetentionRule[]>('POST', '/v1/retain', { json: { pattern, ...options } })
      .catch(explainOlderDaemon)
  }

  async closeWriter(pattern: string, writer: string): Promise<string[]> {
    const reply = this.http.json<{ collections: string[] }>('POST', '/v1/close-writer', { json: { pattern, writer } })
    return (await reply.catch(explainOlderDaemon)).collections
  }

  async revoke(target: string): Promise<void> {
    await this.http.json('POST', '/v1/revoke', { json: { target } })
  }

  resetIdentity(json: { keep?: boolean | undefined } = {}): Promise<{ peerId: string; needsTicket: boolean }> {
    return this.http.json('POST', '/v1/reset-identity', { json })
  }

  async pause(): Promise<void> {
    await this.http.json('POST', '/v1/pause')
  }

  async resume(): Promise<void> {
    await this.http.json('POST', '/v1/resume')
  }

  verify({ signal, ...json }: Abortable & { repair?: boolean | undefined } = {}): Promise<VerifyResult> {
    return this.http.json('POST', '/v1/verify', { json, signal })
  }

  compact({ signal }: Abortable = {}): Promise<CompactResult> {
    const options = { signal, mayBlockForS: maxRewriteS }
    return this.http.json<CompactResult>('POST', '/v1/compact', options).catch(explainOlderDaemon)
  }

  /** Asks the daemon to stop, and does not wait for it. */
  async stop(): Promise<void> {
    await this.http.json('POST', '/v1/stop')
  }

  /** Ends this connection. The daemon runs on. */
  async close(): Promise<void> {
    this.http.close()
  }
}

/** A query cannot say Infinity. */
function finite(count: number | undefined): number | undefined {
  return count === Infinity ? Number.MAX_SAFE_INTEGER : count
}
