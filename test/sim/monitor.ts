import { crc32 } from 'node:zlib'
import { hasCode, messageOf, PeelsyncError } from '../../src/model/errors.js'
import type { Log } from '../../src/model/runtime.js'
import { Goodbye, Reason } from '../../src/network/link/goodbye.js'
import { UnconfirmedError } from '../../src/sync/wire/aborts.js'
import { decodeFrame } from '../../src/sync/wire/frames.js'
import type { Network } from './network.js'
import type { Process } from './node.js'

export interface MonitorOptions {
  /** Ids are short, so exchanges may fail to confirm. */
  readonly idBits?: number | undefined
  /** Two nodes are meant to have one identity. */
  readonly hasTwins?: boolean | undefined
  /** Disks are meant to go bad. */
  readonly hasDamage?: boolean | undefined
  /** Is given a line for every fault, frame and log entry. */
  readonly trace?: ((line: string) => void) | undefined
}

const maxUnpeeled = 3
const greetingMs = 60_000
/** The overhead of a send each way, and the checks that follow. */
const bytesPerRoundTrip = 200

/** Watches all nodes for what must never happen among honest ones, and counts what does happen. */
export class Monitor {
  /** The first thing that went wrong. */
  violation: Error | undefined
  /** Sums up every frame, with its time, sender and receiver. */
  fingerprint = 0
  readonly counts: Record<string, number> = {}
  private readonly network: Network
  private readonly options: MonitorOptions

  constructor(network: Network, options: MonitorOptions) {
    this.network = network
    this.options = options
    network.sent.listen(({ from, to, frame }) => {
      const { nowMs } = network.timeline
      this.fingerprint = crc32(frame, crc32(`${nowMs} ${from.host.name} ${to.host.name}`, this.fingerprint))
      if (options.trace) this.note(from.host.name, `> ${to.host.name} ${describe(frame)}`)
    })
  }

  fail(error: unknown): void {
    this.note('', `VIOLATION ${messageOf(error)}`)
    this.violation ??= error instanceof Error ? error : new Error(String(error))
  }

  /** Keeps a check's failure from being taken, and handled, by the code that it interrupts. */
  guard(check: () => void): void {
    try {
      check()
    } catch (error) {
      this.fail(error)
    }
  }

  count(what: string, times = 1): void {
    this.counts[what] = (this.counts[what] ?? 0) + times
  }

  note(node: string, text: string): void {
    this.options.trace?.(`${(this.network.timeline.nowMs / 1000).toFixed(4).padStart(10)} ${node} ${text}`)
  }

  logOf(node: string): Log {
    const note = (fields: object, message: string): void =>
      this.options.trace && this.note(node, `${message} ${JSON.stringify(fields)}`)
    const error = ({ err }: { err?: unknown }, message: string): void =>
      this.fail(new Error(`${node} logged an error: ${message}: ${messageOf(err)}`, { cause: err }))
    return { debug: note, info: note, warn: note, error }
  }

  watch(node: string, { mesh, runtime }: Process): void {
    mesh.links.ended.listen(({ reason, link }) => {
      if (link === undefined) this.count('handshake ends')
      this.judge(node, reason)
    })
    mesh.links.opened.listen(({ sync, openedAtMs }) => {
      for (const what of ['link ends', 'handshake ends']) this.count(what)
      sync.exchanges.ended.listen(({ error, costs, opened, ms }) => {
        if (error !== undefined) this.judge(node, error)
        if (!opened) return
        this.count('exchanges')
        // Finding that a reader is ahead takes exchanges on each new link, whose cost follows that difference.
        if (costs.methods.length > 0 && runtime.monotonicMs() - ms - openedAtMs < greetingMs) {
          this.count(
            'bytes of greetings',
            costs.findingBytes + costs.recordBytes + bytesPerRoundTrip * (costs.roundTrips + 2),
          )
        }
        if (error instanceof UnconfirmedError) this.count('collisions')
        if (error === undefined) for (const method of costs.methods) this.count(`exchanges by ${method}`)
      })
    })
  }

  /** Whatever the network and the machines do, honest nodes never blame each other, and every error is one of ours. */
  judge(node: string, error: unknown): void {
    const fail = (what: string): void => this.fail(new Error(`${node} ${what}: ${messageOf(error)}`, { cause: error }))
    const { idBits, hasTwins, hasDamage } = this.options
    if (error instanceof UnconfirmedError && idBits === undefined) {
      // Two ids can by chance share all of a short run of cells. Then nothing peels them, and a salt does.
      const isBadLuck = /not peel/.test(error.message) && (this.counts.collisions ?? 0) < maxUnpeeled
      if (!isBadLuck) fail('saw a collision of 48-bit ids')
    }
    // The last hello of a process that has ended may arrive late and be refused. No running node may hear that.
    if (error instanceof Goodbye && error.reason === Reason.duplicateIdentity && error.fromPeer && !hasTwins) {
      fail('was taken for a copy')
    }
    if (hasCode(error, 'MALFORMED')) fail('blamed an honest peer')
    if (hasCode(error, 'DAMAGED', 'STORAGE_FAILED') && !hasDamage) fail('blamed a sound disk')
    if (!(error instanceof PeelsyncError)) fail('met an error that is no PeelsyncError')
  }
}

function describe(frame: Uint8Array): string {
  const brief = (_: string, value: unknown): unknown =>
    value instanceof Uint8Array
      ? `${Buffer.from(value.subarray(0, 3)).toString('hex')}/${value.length}`
      : value || undefined
  try {
    const { exchange, message } = decodeFrame(Uint8Array.from(frame))
    return `${exchange || ''} ${message?.kind} ${JSON.stringify(message?.body, brief)}`
  } catch {
    return `${frame.length} bytes of a join`
  }
}
