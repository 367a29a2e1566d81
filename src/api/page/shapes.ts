// What the page reads of the API's replies. The daemon's own types would bring Node's with them, so these stand
// apart, and routes/page.ts has the compiler check that they fit.

export interface Peer {
  readonly peerId: string
  readonly name: string | null
  readonly connected: boolean
  readonly inSync: boolean
  readonly canSync: boolean
  readonly ahead: boolean
  readonly owed: boolean
  readonly address: string | null
  readonly relayed: boolean
  readonly sentBytes: number
  readonly receivedBytes: number
  readonly exchange: { readonly collection: string; readonly records: number; readonly expected: number } | null
  readonly error: string | null
}

export interface Member {
  readonly peerId: string
  readonly name: string | null
  readonly self: boolean
  readonly founder: boolean
  readonly admin: boolean
  readonly revoked: boolean
  readonly write: readonly string[]
  readonly read: readonly string[]
  readonly missing: boolean
  readonly lastSeen: number | null
  readonly lastInSync: number | null
  readonly linkEnded: string | null
  readonly release: string | null
  readonly clockSkewMs: number | null
}

export interface Collection {
  readonly keys: number
  readonly conflicts: number
  readonly tombstones: number
  readonly undelivered: number
  readonly digest: string
  readonly versions: number
  readonly damaged: number
  readonly bytes: number
}

export interface NamedCollection extends Collection {
  readonly name: string
}

export interface Rule {
  readonly pattern: string
  readonly keepDeletesMs?: number | 'forever' | undefined
  readonly maxAgeMs?: number | 'forever' | undefined
}

export interface Exchange {
  readonly peerId: string
  readonly name: string | null
  readonly collection: string
  readonly time: number
  readonly ms: number
  readonly methods: readonly ('iblt' | 'bloom' | 'stream')[]
  readonly recordsSent: number
  readonly recordsReceived: number
  readonly findingBytes: number
  readonly recordBytes: number
  readonly dropped: number
  readonly error: string | null
  readonly cancelled: boolean
}

export interface Traffic {
  readonly sentBytes: number
  readonly receivedBytes: number
}

export interface Totals {
  readonly collections: number
  readonly keys: number
  readonly bytes: number
  readonly conflicts: number
  readonly peers: number
  readonly connected: number
  readonly inSync: number
  readonly missing: number
}

export interface Status {
  readonly peerId: string
  readonly name: string | null
  readonly admin: boolean
  readonly role: string | null
  readonly founder: boolean
  readonly paused: boolean
  readonly retention: readonly Rule[]
  readonly collections: Readonly<Record<string, Collection>>
  readonly peers: readonly Peer[]
  readonly totals: Totals
  readonly problems: readonly { readonly message: string }[]
  readonly traffic: Traffic
  readonly exchanges: readonly Exchange[]
}

/** Text, or else base64. A null value is a delete. */
export interface Value {
  readonly value?: string | null | undefined
  readonly base64?: string | undefined
  readonly expiresAt?: number | undefined
}

export interface Version extends Value {
  readonly writer: string | null
  readonly member: string | null
  readonly time: number
}

export interface Conflict {
  readonly key: string
  readonly version: string
  readonly versions: readonly Version[]
}

export interface SizedEntry {
  readonly key: string
  readonly bytes: number
  readonly conflict: boolean
  readonly expiresAt?: number | undefined
}

export interface Page<Item> {
  readonly items: readonly Item[]
  readonly next: string | null
}
