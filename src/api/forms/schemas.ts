import * as z from 'zod/mini'
import { limits } from '../../model/limits.js'
import {
  type CompactResult,
  type JoinResult,
  type Member,
  problemCodes,
  type RetentionRule,
  type Status,
  type SyncResult,
  type VerifyResult,
} from '../../node/public/types.js'

// These both validate requests and make the OpenAPI document. Keys and names are checked further where they are used,
// by the same code as on every other path.

export function described<Schema extends z.ZodMiniType>(schema: Schema, description: string): Schema {
  z.globalRegistry.add(schema as z.ZodMiniType, { description })
  return schema
}

const text = z.string
const count = z.number
const names = z.array(text())
const role = z.enum(['writer', 'reader'])

// A pattern that repeats a group would overflow the stack on a value of 16 MiB.
const base64 = z
  .string()
  .check(z.refine((encoded) => /^[A-Za-z0-9+/]*={0,2}$/.test(encoded) && encoded.length % 4 === 0, 'not base64'))
const value = {
  value: described(z.optional(z.nullable(text())), 'The value, where it is UTF-8. Null is a delete.'),
  base64: described(z.optional(base64), 'The value, where it is not.'),
}

export const collectionPath = z.object({ name: described(text(), 'The collection.') })
export const keyPath = z.extend(collectionPath, {
  key: described(text(), 'The key, percent-encoded. It may hold slashes.'),
})

const inPlaceOfPath = 'Takes the place of the one in the path, for clients that would rewrite "." and "..".'
export const collectionQuery = z.strictObject({ name: described(z.optional(text()), inPlaceOfPath) })
export const keyQuery = z.extend(collectionQuery, { key: described(z.optional(text()), inPlaceOfPath) })
const ttlMeaning = 'The value expires this many milliseconds after the write.'
const forceMeaning = 'Give a lifetime although some members are not known to speak wire protocol 2.'
export const putQuery = z.extend(keyQuery, {
  ttlMs: described(z.optional(z.coerce.number()), ttlMeaning),
  force: described(z.optional(z.enum(['true', 'false'])), forceMeaning),
})
export const pageQuery = z.extend(collectionQuery, {
  prefix: z.optional(text()),
  after: described(z.optional(text()), 'The "next" of the page before.'),
  limit: described(
    z.optional(z.coerce.number().check(z.gte(1))),
    'A page also ends at 2,048 keys, or about a megabyte.',
  ),
})
const selection = {
  prefix: z.optional(text()),
  start: described(z.optional(text()), 'The lowest key, which is included.'),
  end: described(z.optional(text()), 'Only keys below this one.'),
}
const rangeQuery = z.extend(pageQuery, {
  ...selection,
  reverse: described(
    z.optional(z.enum(['true', 'false'])),
    'From the highest key down. "start" is still the lower bound.',
  ),
})
export const countQuery = z.extend(rangeQuery, {
  after: described(z.optional(text()), 'Only keys after this one, in the direction of the listing.'),
  limit: described(z.optional(z.coerce.number().check(z.gte(1))), 'Stop counting at this many.'),
})
export const listQuery = z.extend(rangeQuery, {
  values: described(
    z.optional(z.enum(['true', 'false'])),
    'With false, each entry gives the size of its value instead.',
  ),
})
export const changesQuery = z.extend(collectionQuery, {
  prefix: z.optional(text()),
  values: described(z.optional(z.enum(['true', 'false'])), 'With false, changes come without their values.'),
  since: described(
    z.optional(text()),
    'A cursor, or 0 for the beginning. Last-Event-ID comes before it. By default, now.',
  ),
})

const pattern = (): z.ZodMiniString => described(text(), 'The name of a collection, one that ends in "/*", or "*".')
const across = { collections: pattern() }
export const listAcrossQuery = z.extend(z.omit(listQuery, { name: true }), across)
export const countAcrossQuery = z.extend(z.omit(countQuery, { name: true, after: true }), across)
export const pageAcrossQuery = z.extend(z.omit(pageQuery, { name: true }), across)
export const changesAcrossQuery = z.extend(z.omit(changesQuery, { name: true }), across)
export const collectionsQuery = z.extend(z.pick(pageQuery, { after: true, limit: true }), {
  pattern: z.optional(pattern()),
  search: described(z.optional(text()), 'Only the names that contain this, in upper or lower case.'),
})
export const droppedQuery = z.pick(pageQuery, { after: true })

// Not strict, since these two routes have always let any query pass.
const fromZero = (): z.ZodMiniOptional<z.ZodMiniNumber> => z.optional(z.coerce.number().check(z.gte(0)))
export const statusQuery = z.object({
  maxCollections: described(fromZero(), 'List only so many collections. The totals still count all.'),
  maxPeers: described(fromZero(), 'List only so many peers, those with a link first.'),
})
export const membersQuery = z.object({
  silentForMs: described(fromZero(), 'Only members that are not linked, and have not been seen for this long.'),
})

const key = text()
const ttlMs = described(z.optional(count()), ttlMeaning)
const force = described(z.optional(z.boolean()), forceMeaning)
export const batchBody = z.strictObject({
  force,
  operations: z.array(
    z.strictObject({
      op: z.enum(['put', 'delete']),
      key,
      ...value,
      ttlMs,
      ifVersion: described(
        z.optional(z.nullable(text())),
        'The version that the key must be at. Null: it must have no value.',
      ),
    }),
  ),
})
export const deleteBody = z.strictObject({
  ...selection,
  all: described(z.optional(z.boolean()), 'Every key. Without it, a selection that is missing or empty is refused.'),
  dryRun: described(z.optional(z.boolean()), 'Only count the keys.'),
})
export const importBody = z.strictObject({
  entries: described(z.array(z.strictObject({ key, ...value, ttlMs })), `At most ${limits.maxBatchOperations}.`),
  baseline: z.optional(z.boolean()),
  force,
})
export const syncBody = z.strictObject({
  address: z.optional(text()),
  collection: z.optional(text()),
  dryRun: z.optional(z.boolean()),
  realign: described(z.optional(z.boolean()), 'On a reader: set aside what none of the writers that are reached has.'),
  timeoutMs: z.optional(count()),
})
export const deliveryBody = z.strictObject({
  collection: described(z.optional(text()), 'By default, the writes to every collection.'),
  timeoutMs: described(z.optional(count()), 'A minute by default.'),
})
export const upgradeBody = z.strictObject({
  force: described(z.optional(z.boolean()), 'Leave out the members that are not known to speak wire protocol 2.'),
})
const period = (meaning: string): z.ZodMiniOptional<z.ZodMiniType<number | 'forever'>> =>
  described(z.optional(z.union([count(), z.literal('forever')], 'expected milliseconds, or "forever"')), meaning)
const rule = {
  pattern: pattern(),
  keepDeletesMs: period('How long a tombstone stays.'),
  maxAgeMs: period('How long a value stays.'),
}
export const retainBody = z.strictObject({ ...rule, ...upgradeBody.shape })
export const retentionReply: z.ZodMiniType<RetentionRule[]> = z.array(z.object(rule))
export const closeWriterBody = z.strictObject({
  pattern: pattern(),
  writer: described(text(), 'A name, a peer id or a writer id.'),
})
const rightsAsked = {
  write: described(z.optional(names), 'Patterns, in which {name} stands for the name. Writing includes reading.'),
  read: described(z.optional(names), 'Patterns, as for "write".'),
  name: described(z.optional(text()), 'The name that the member is to have.'),
  admin: described(z.optional(z.boolean()), 'All rights, and the power to invite, grant and revoke.'),
  ...upgradeBody.shape,
}
export const grantBody = z.strictObject({ member: described(text(), 'A name or a peer id.'), ...rightsAsked })
export const inviteBody = z.strictObject({
  role: z.optional(role),
  collections: described(z.optional(names), 'Names, and not patterns. All by default.'),
  ...rightsAsked,
  uses: z.optional(count()),
  expiresInMs: z.optional(count()),
  addresses: z.optional(names),
})
export const ticketBody = z.strictObject({ ticket: text() })
export const joinBody = z.extend(ticketBody, {
  name: described(z.optional(text()), 'The name to ask for. By default the setting "name", or else from the host.'),
})
export const revokeBody = z.strictObject({ target: described(text(), 'A name, a peer id or a ticket.') })
export const resetBody = z.strictObject({ keep: z.optional(z.boolean()) })
export const verifyBody = z.strictObject({ repair: z.optional(z.boolean()) })

const version = described(text(), 'The tag that a conditional write names.')
const next = described(z.nullable(text()), 'The "after" of the next page. Null at the end.')
export const errorReply = z.object({ error: z.object({ code: text(), message: text() }) })
export const versionReply = z.object({ version })
export const versionsReply = z.object({ versions: z.array(version) })
export const countReply = z.object({ count: count() })
export const deleteReply = z.object({ deleted: described(count(), 'The keys that had a value.'), dryRun: z.boolean() })
export const cursorReply = z.object({ cursor: text() })
export const importReply = z.object({ written: count(), unchanged: count(), leftAlone: count(), conflicts: count() })
export const resetReply = z.object({ peerId: text(), needsTicket: z.boolean() })
export const okReply = z.object({ ok: z.boolean() })
export const closeWriterReply = z.object({ collections: described(z.array(text()), 'Where it changed anything.') })
export const clearedReply = z.object({ cleared: count() })
export const droppedReply = z.object({
  items: z.array(
    z.object({
      id: count(),
      collection: text(),
      key,
      bytes: count(),
      droppedAt: count(),
      keptUntil: z.nullable(count()),
    }),
  ),
  next,
})
const collection = described(z.optional(text()), 'Only across collections.')
const origin = {
  writer: z.nullable(text()),
  time: count(),
  expiresAt: described(z.optional(count()), "When the value's lifetime ends, in milliseconds since 1970."),
}
export const entriesReply = z.object({
  items: z.array(
    z.object({ collection, key, ...value, bytes: z.optional(count()), version, conflict: z.boolean(), ...origin }),
  ),
  next,
})
export const conflictsReply = z.object({
  items: z.array(
    z.object({
      collection,
      key,
      version,
      versions: z.array(z.object({ ...value, ...origin, member: z.nullable(text()) })),
    }),
  ),
  next,
})

const syncCounts = {
  recordsSent: count(),
  recordsReceived: count(),
  recordsNeedless: count(),
  dropped: count(),
  findingBytes: count(),
  recordBytes: count(),
  roundTrips: count(),
  methods: z.array(z.enum(['iblt', 'bloom', 'stream'])),
  ms: count(),
}

export const syncReply: z.ZodMiniType<SyncResult> = z.object({
  inSync: z.boolean(),
  ...syncCounts,
  peers: names,
  unreachable: names,
  undelivered: names,
  warnings: names,
  setAside: z.optional(z.array(z.object({ collection: text(), records: count(), file: text() }))),
  toSend: z.optional(count()),
  toReceive: z.optional(count()),
})

const rights = { name: z.nullable(text()), admin: z.boolean(), write: names, read: names }
const granted = {
  peerId: text(),
  ...rights,
  role: z.nullable(role),
  collections: described(z.nullable(names), 'Null is all.'),
}
export const joinReply: z.ZodMiniType<JoinResult> = z.object({ ...granted, alreadyMember: z.boolean() })
export const memberReply: z.ZodMiniType<Member> = z.object({
  ...granted,
  revoked: z.boolean(),
  addresses: names,
  relay: z.boolean(),
  self: z.boolean(),
  founder: z.boolean(),
  connected: z.boolean(),
  missing: z.boolean(),
  lastSeen: z.nullable(count()),
  lastInSync: z.nullable(count()),
  linkEnded: z.nullable(text()),
  release: z.nullable(text()),
  protocol: count(),
  clockSkewMs: z.nullable(count()),
})
export const membersReply: z.ZodMiniType<Member[]> = z.array(memberReply)

export const verifyReply: z.ZodMiniType<VerifyResult> = z.object({
  ok: z.boolean(),
  checked: count(),
  damaged: z.array(z.object({ collection: text(), key: z.nullable(text()) })),
  repaired: count(),
  problems: names,
})

export const compactReply: z.ZodMiniType<CompactResult> = z.object({
  bytesBefore: described(count(), "Of the store's file and its log together."),
  bytesAfter: count(),
})

const held = {
  keys: count(),
  conflicts: count(),
  versions: count(),
  tombstones: count(),
  bytes: count(),
  damaged: count(),
  undelivered: count(),
}
export const collectionsReply = z.object({ items: z.array(z.object({ name: text(), ...held, digest: text() })), next })
export const statusReply: z.ZodMiniType<Status> = z.object({
  peerId: text(),
  ...rights,
  running: z.boolean(),
  role: z.nullable(role),
  founder: z.boolean(),
  cluster: text(),
  paused: z.boolean(),
  addresses: names,
  api: z.nullable(text()),
  minProtocol: count(),
  subscriptions: z.nullable(names),
  sendOnly: names,
  retention: retentionReply,
  collections: z.record(text(), z.object({ ...held, digest: text() })),
  peers: z.array(
    z.object({
      peerId: text(),
      name: z.nullable(text()),
      connected: z.boolean(),
      inSync: z.boolean(),
      canSync: z.boolean(),
      ahead: z.boolean(),
      owed: z.boolean(),
      clockSkewMs: z.nullable(count()),
      role: z.nullable(role),
      address: z.nullable(text()),
      direction: z.nullable(z.enum(['out', 'in'])),
      relayed: z.boolean(),
      sentBytes: count(),
      receivedBytes: count(),
      exchange: z.nullable(z.object({ collection: text(), records: count(), expected: count() })),
      error: z.nullable(text()),
    }),
  ),
  totals: z.object({
    ...held,
    collections: count(),
    peers: count(),
    connected: count(),
    inSync: count(),
    missing: count(),
  }),
  problems: z.array(z.object({ code: z.enum(problemCodes), message: text() })),
  traffic: z.object({ sentBytes: count(), receivedBytes: count(), recordsSent: count(), recordsReceived: count() }),
  exchanges: z.array(
    z.object({
      peerId: text(),
      name: z.nullable(text()),
      collection: text(),
      time: count(),
      ...syncCounts,
      error: z.nullable(text()),
      cancelled: z.boolean(),
    }),
  ),
})
