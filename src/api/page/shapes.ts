// What the page reads of the API's replies. The daemon's own types would bring Node's with them, so these stand
// apart, and routes/page.ts has the compiler check that they fit.

export interface Peer {
  readonly peerId: string
  readonly connected: boolean
  readonly inSync: boolean
  readonly canSync: boolean
  readonly ahead: boolean
  readonly owed: boolean
  readonly role: string | null
  readonly address: string | null
  readonly relayed: boolean
  readonly sentBytes: number
  readonly receivedBytes: number
  readonly exchange: { readonly collection: string; readonly records: number; readonly expected: number } | null
  readonly error: string | null
}

export interface Collection {
  readonly keys: number
  readonly conflicts: number
  readonly undelivered: number
  readonly digest: string
  readonly bytes: number
}

export interface Exchange {
  readonly peerId: string
  readonly collection: string
  readonly time: number
  readonly ms: number
  readonly methods: readonly ('iblt' | 'bloom' | 'stream')[]
  readonly recordsSent: number
  readonly recordsReceived: number
  readonly findingBytes: number
  readonly recordBytes: number
  readonly error: string | null
}

export interface Traffic {
  readonly sentBytes: number
  readonly receivedBytes: number
}

export interface Status {
  readonly peerId: string
  readonly role: string | null
  readonly founder: boolean
  readonly paused: boolean
  readonly collections: Readonly<Record<string, Collection>>
  readonly peers: readonly Peer[]
  readonly problems: readonly { readonly message: string }[]
  readonly traffic: Traffic
  readonly exchanges: readonly Exchange[]
}

/** Text, or else base64. A null value is a delete. */
export interface Value {
  readonly value?: string | null | undefined
  readonly base64?: string | undefined
}

export interface Version extends Value {
  readonly writer: string | null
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
}

export interface Page<Item> {
  readonly items: readonly Item[]
  readonly next: string | null
}
