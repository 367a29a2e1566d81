// The inputs of the test vectors in docs/internals/protocol.md, and what the code makes of them.
import { createHash } from 'node:crypto'
import { encodeSortedSet } from '../../src/filters/coding/golomb.js'
import { cellsToBytes, toggleId } from '../../src/filters/iblt/cells.js'
import { ParityEstimator } from '../../src/filters/iblt/estimator.js'
import { JoinAnswer, JoinRequest } from '../../src/membership/documents.generated.js'
import { peerIdOf } from '../../src/membership/keys.js'
import { blankGrant, fingerprintOf, signGrant, signPolicy } from '../../src/membership/notices.js'
import { firstCard, firstGrant } from '../support/notices.js'
import { encodeTicket } from '../../src/membership/ticket.js'
import { noBytes } from '../../src/model/bytes.js'
import { weightOf } from '../../src/model/clock.js'
import { extensionsFor } from '../../src/model/extensions.js'
import { encodeLedger } from '../../src/model/ledger-bytes.js'
import { Ledger } from '../../src/model/ledger.js'
import { Digest, Hasher, hashToBytes, idOf, saltedIdOf, toHex } from '../../src/model/hash.js'
import { encodeVersion, type Version } from '../../src/model/version.js'
import { addressToBytes } from '../../src/node/settings/addresses.js'
import { jointsOf } from '../../src/sync/exchange/transfer/chunks.js'
import { encodeEdited } from '../../src/sync/wire/edited-batch.js'
import { encodeBatch } from '../../src/sync/wire/batch.js'
import { type Draft, encodeFrame, type Kind } from '../../src/sync/wire/frames.js'
import { Plan, Turn } from '../../src/sync/wire/messages.generated.js'
import { keyOf } from '../support/memory-member.js'
import { testSecret } from '../support/pair.js'

export const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex')
const fromHex = (text: string) => Buffer.from(text, 'hex')

const [A, B] = ['AAAAAAAA', 'BBBBBBBB']
const time = 1_767_225_600_000
const versions: Record<string, Version> = {
  V1: { key: 'a', value: Buffer.from('1'), author: null, clock: [], extensions: noBytes },
  V2: { key: 'ab', value: Buffer.from('hi'), author: A, clock: [{ writer: A, time }], extensions: noBytes },
  V3: {
    key: 'aé',
    value: null,
    author: B,
    clock: [
      { writer: A, time: time - 1 },
      { writer: B, time: 5 },
    ],
    extensions: fromHex('cafe'),
  },
}
const hasher = new Hasher(testSecret, 'default')
const hashes = Object.values(versions).map((version) => hasher.hash(version))
const [founder, root, member] = [keyOf(1), keyOf(2), keyOf(3)]
const address = '/ip4/127.0.0.1/tcp/4747'
const secret = Buffer.alloc(16, 9)
const grant = firstGrant(root, member.publicKey, 1, 'reader', ['default'])
const byPattern = {
  ...blankGrant,
  access: { write: ['r/{name}'], read: ['c/*'] },
  names: [{ name: 'pump', rank: 0 }],
  term: 1,
  serial: 1,
  protocol: 2,
}

export function recordVectors(): Record<string, string> {
  const ofEach = Object.entries(versions).flatMap(([name, version], i) => [
    [`${name} encoding`, hex(encodeVersion(version))],
    [`${name} hash`, toHex(hashes[i])],
    [`${name} weight`, String(weightOf(version.clock))],
  ])
  return {
    ...Object.fromEntries(ofEach),
    'V1 id under the salt 0102': saltedIdOf(hashes[0], fromHex('0102')).toString(16).padStart(12, '0'),
    'digest of V1, V2, V3': toHex(new Digest(...hashes).value),
    'batch of V1, V2, V3': hex(encodeBatch(Object.values(versions), 4)),
  }
}

export function membershipVectors(): Record<string, string> {
  return {
    'root public key': hex(root.publicKey),
    "founder's peer id": peerIdOf(founder.publicKey),
    "member's peer id": peerIdOf(member.publicKey),
    grant: hex(grant),
    "grant's fingerprint": toHex(fingerprintOf(grant)),
    card: hex(firstCard(member, root.publicKey, 1, { addresses: [address], subscriptions: [], relay: false })),
    ticket: encodeTicket({
      cluster: root.publicKey,
      issuer: founder.publicKey,
      secret,
      addresses: [addressToBytes(address)],
    }),
    'join request': hex(JoinRequest.encode({ secret, holdsRecords: true })),
    'grant by pattern': hex(signGrant(founder, root.publicKey, member.publicKey, byPattern)),
    'join request with a name': hex(JoinRequest.encode({ secret, protocol: 2, name: 'pump', nameIsDefault: true })),
    'join answer, expired': hex(JoinAnswer.encode({ refusal: 2 })),
  }
}

const ledger = Ledger.empty
  .raised('seen', [[A, 600]])
  .raised('horizon', [[A, 500]])
  .withStretches([{ writer: A, after: 800, through: 1000 }])
const joints = await jointsOf(createHash('shake256', { outputLength: 20_000 }).digest(), { breathe: async () => {} })

export function forgettingAndEditVectors(): Record<string, string> {
  const mortal = { ...versions.V2, key: 'k', extensions: extensionsFor(undefined, 3_600_000), ageMs: 1000 }
  const version = { ...versions.V2, value: Buffer.from('abcdefghijklmnopqrstuvwxyz') }
  const edited = encodeEdited([{ version, hash: hasher.hash(version), copies: [{ to: 2, from: 3, length: 16 }] }], 4)
  const rule = { pattern: 'r/*', serial: 1, keepDeletesMs: 86_400_000, maxAgeMs: Infinity }
  return {
    'V4 encoding': hex(encodeVersion(mortal)),
    'batch of V4': hex(encodeBatch([mortal], 4)),
    ledger: hex(encodeLedger(ledger)),
    'a reply to it, with A seen up to 900': hex(encodeLedger(Ledger.empty.raised('seen', [[A, 900]]), ledger)),
    policy: hex(signPolicy(founder, root.publicKey, 1, [rule])),
    'V5 as an edit: batch': hex(edited.batch),
    'V5 as an edit: edits': hex(edited.edits),
    'the ends of the chunks': joints.map(({ end }) => end).join(),
    'their joints': joints.map(({ id }) => id.toString(16).padStart(12, '0')).join(),
  }
}

export function sampleFrames() {
  const digest = hashToBytes(hashes[0])
  const ids = digest.subarray(0, 6)
  const batch = encodeBatch([versions.V1], 4)
  const cells = new Uint32Array(4)
  const estimator = new ParityEstimator()
  toggleId(cells, 0, idOf(hashes[0]))
  for (const hash of hashes) estimator.toggle(idOf(hash))
  const collection = 'default'
  const onLink: { [K in Kind]?: Draft<K> } = {
    proof: { mac: fromHex('aabb') },
    hello: { minProtocol: 1, maxProtocol: 1, grant: fromHex('aa'), instance: fromHex('bb'), oneOff: true },
    roster: { fingerprints: Buffer.from(fingerprintOf(grant), 'latin1') },
    notices: { notices: [fromHex('aa'), fromHex('bb')], more: true },
    goodbye: { reason: 7 },
    check: { digest, wantsReply: true },
    push: { collection, batch },
    announce: { collection, ids },
    want: { collection, ids },
    receipt: {},
    credit: { bytes: 8192 },
    vouch: { collection, digest, ledger: encodeLedger(ledger), asks: true },
  }
  const inExchange: { [K in Kind]?: Draft<K> } = {
    open: { collection, digest, count: 1, compareOthers: true },
    summary: { digest, count: 3, meanBytes: 2, estimator: estimator.toBytes(1) },
    plan: { method: Plan.Method.BLOOM, count: 1, meanBytes: 2, estimate: 2, slotWidth: 2 ** 40 },
    segment: { set: encodeSortedSet([3, 9]), surplus: 1 },
    cells: { cells: cellsToBytes(cells) },
    moreCells: {},
    request: { slotWidth: 2 ** 43, slots: { set: encodeSortedSet([3, 9]) } },
    counted: { initiatorOnly: 1, responderOnly: 2 },
    records: { batch },
    offer: { head: encodeVersion({ ...versions.V1, value: noBytes }), hash: digest, valueBytes: 1 },
    resume: { offset: 131_072 },
    piece: { section: fromHex('0231') },
    heads: { batch },
    declined: { set: encodeSortedSet([3, 9]) },
    turn: { left: Turn.Left.NOTHING, proof: digest },
    abort: { cause: 1 },
    idSet: { ids, salt: fromHex('0102') },
    missed: { misses: [{ index: 1, held: ids }] },
    listing: { collections: [collection], residual: digest },
  }
  return [onLink, inExchange].flatMap((bodies, exchange) =>
    Object.entries(bodies).map(([kind, body]) => ({
      kind,
      body,
      exchange,
      bytes: encodeFrame(kind as Kind, body, exchange),
    })),
  )
}

function show(value: unknown): string {
  if (value instanceof Uint8Array) return hex(value)
  if (Array.isArray(value)) return `[${value.map(show).join(', ')}]`
  if (typeof value !== 'object') return String(value as string)
  return `{${Object.entries(value!)
    .map(([name, field]) => `${name}: ${show(field)}`)
    .join(', ')}}`
}

export function frameVectors(): Record<string, string> {
  return Object.fromEntries(sampleFrames().map(({ kind, body, bytes }) => [`${kind} ${show(body)}`, hex(bytes)]))
}

/** As the page prints them: a name, and its value indented below. */
export function asListing(vectors: Record<string, string>): string {
  return Object.entries(vectors)
    .map(([name, value]) => `${name}\n${value.replaceAll(/.{1,96}/g, '    $&\n')}`)
    .join('')
}
