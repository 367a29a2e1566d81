import type { Runtime } from '../../model/runtime.js'
import type { Sketches } from '../../store/sketch/sketches.js'
import type { Store } from '../../store/store.js'
import type { Agreement } from './agreement.js'
import type { Conversation } from '../wire/exchange.js'
import type { Downloads } from '../admission/downloads.js'
import type { Method } from '../wire/report.js'
import type { Wire } from '../wire/wire.js'

export interface Tuning {
  /** How long a link may be silent, or an exchange without progress. */
  readonly stallMs: number
  /** How often an idle link compares digests. */
  readonly heartbeatMs: number
  /** Overrides the choice by cost. For tests and the benchmark. */
  readonly forcedMethod?: Method | undefined
}

export const defaultTuning: Tuning = { stallMs: 120_000, heartbeatMs: 25_000 }

/** What all of a node's links share. */
export interface Replica {
  readonly store: Store
  readonly sketches: Sketches
  readonly runtime: Runtime
  readonly downloads: Downloads
  readonly tuning: Tuning
  /** Records that have gone and come by push, whether new to their receiver or not. */
  readonly pushed: { sent: number; received: number }
}

/** Additions to the wire protocol. A link uses those that both hellos list. */
export const capabilities = ['credit', 'heads'] as const
type Capability = (typeof capabilities)[number]

/** What the two grants, and the two nodes' subscriptions, allow on one link. */
export interface Terms {
  readonly peerId: string
  readonly isDialler: boolean
  /** Only writers send records. */
  readonly weMaySend: boolean
  readonly peerMaySend: boolean
  /** A link opened for one explicit sync: nothing happens on it unasked. */
  readonly oneOff: boolean
  readonly capabilities: ReadonlySet<Capability>
  readonly sharesNothing: boolean
  shares(collection: string): boolean
  /** Whether a write to the collection counts as delivered once this peer has it. */
  takesDelivery(collection: string): boolean
}

export interface ExchangeContext extends Replica {
  readonly terms: Terms
  readonly wire: Wire
  readonly agreement: Agreement
  readonly talk: Conversation
}
