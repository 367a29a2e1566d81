import type { RowNumber } from '../../store/tables/places.js'

export type Method = 'iblt' | 'bloom' | 'stream'

/** What one exchange, or several, moved and cost. */
export interface Costs {
  recordsSent: number
  recordsReceived: number
  /** Of those received: how many this node had already, or had something newer than. */
  recordsNeedless: number
  /** Values that were dropped on the peer's word, and set aside. */
  dropped: number
  /** All that was sent and received other than records. */
  findingBytes: number
  recordBytes: number
  roundTrips: number
  methods: Method[]
  /** A dry run's count of the versions that only this node has, and that only the peer has. */
  toSend: number
  toReceive: number
}

export function noCosts(): Costs {
  return {
    recordsSent: 0,
    recordsReceived: 0,
    recordsNeedless: 0,
    dropped: 0,
    findingBytes: 0,
    recordBytes: 0,
    roundTrips: 0,
    methods: [],
    toSend: 0,
    toReceive: 0,
  }
}

export function addCosts(total: Costs, { methods, ...counts }: Costs): void {
  for (const name of Object.keys(counts) as (keyof typeof counts)[]) total[name] += counts[name]
  total.methods = [...new Set([...total.methods, ...methods])]
}

/** What a reader still holds after an exchange, and its writer lacks. Only the reader knows the rows. */
export interface Ahead {
  readonly versions: number
  readonly rows: readonly RowNumber[]
}

/** What an initiator learns besides whether the exchange was confirmed. */
export interface Findings {
  /** The other shared collections that differ, if they were compared. */
  othersDiffering?: string[]
  /** Others differ, and it takes a survey to tell which. */
  needsSurvey?: boolean
  /** Set if the link's reader, whichever side that is, keeps versions that its writer lacks. */
  ahead?: Ahead
}

export interface ExchangeReport {
  readonly peerId: string
  readonly collection: string
  readonly costs: Costs
  readonly ms: number
  /** Undefined if digests confirmed the exchange. */
  readonly error: unknown
}
