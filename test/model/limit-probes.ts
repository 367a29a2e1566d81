// Run by limits.slow.test.ts in a process with a small heap. It tries each limit at its value and one past it.
import { ok } from 'node:assert'
import type { MultiaddrConnection } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { encodeSortedSet } from '../../src/filters/coding/golomb.js'
import { Admission } from '../../src/membership/admission.js'
import { checkName } from '../../src/membership/names.js'
import { checkedAccess } from '../../src/membership/rights.js'
import { Allowance } from '../../src/store/commit/allowance.js'
import { openNotice } from '../../src/membership/notices.js'
import { firstCard, firstGrant } from '../support/notices.js'
import { decodeTicket } from '../../src/membership/ticket.js'
import { noBytes } from '../../src/model/bytes.js'
import { PeelsyncError } from '../../src/model/errors.js'
import { Digest, idSpace } from '../../src/model/hash.js'
import { decodeLedger, encodeLedger } from '../../src/model/ledger-bytes.js'
import { blankEntry, Ledger } from '../../src/model/ledger.js'
import { limits } from '../../src/model/limits.js'
import { checkLifetime } from '../../src/model/retention.js'
import { sizeOf, type Version } from '../../src/model/version.js'
import { Doorkeeper } from '../../src/network/libp2p/doorkeeper.js'
import { ExchangeOrigin, PeerOrigin } from '../../src/store/commit/origin.js'
import { Pieces } from '../../src/store/tables/pieces.js'
import { checkShape } from '../../src/sync/exchange/find/bloom.js'
import { decodeWeights, encodeWeights } from '../../src/sync/exchange/find/hints.js'
import { peelCells } from '../../src/sync/exchange/find/peel.js'
import { maxCellCount } from '../../src/sync/exchange/find/plan.js'
import { readRequest } from '../../src/sync/exchange/find/request.js'
import { Inbox } from '../../src/sync/exchange/transfer/inbox.js'
import { decodeBatch, encodeBatch } from '../../src/sync/wire/batch.js'
import type { Exchange } from '../../src/sync/wire/exchange.js'
import { decodeFrame, encodeFrame } from '../../src/sync/wire/frames.js'
import { Request } from '../../src/sync/wire/messages.generated.js'
import { readSet, runsOf } from '../../src/sync/wire/sorted-sets.js'
import { iterate, stage } from '../formats/staging.js'
import { found, keyOf } from '../support/memory-member.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { closeAll, MemoryLink, pair, range, Replica } from '../support/pair.js'
import { closeNodes, Rogue, startNode } from '../support/rogue.js'
import { linkProbe } from './link-probe.js'

const baseline: Version = { key: 'k', value: noBytes, author: null, clock: [], extensions: noBytes }
const viaBatch = (versions: Version[]) => decodeBatch(encodeBatch(versions, 1))
const viewOf = (replica: Replica) => replica.sketched.openView('default', new ExchangeOrigin('peer'))
const talkOf = (bodies: Iterator<object>) => ({ expect: async () => bodies.next().value }) as unknown as Exchange
const card = { addresses: [], subscriptions: [], relay: false }

/** What a node accepts must also reach another. */
async function synced(write: (replica: Replica) => Promise<unknown>) {
  const [a, b] = await pair(0)
  await write(a)
  await new MemoryLink(a, b).sync()
  const digests = [a, b].map(({ store }) =>
    store
      .collections()
      .map(({ digest }) => digest)
      .sort(),
  )
  ok(digests[0].length > 0 && digests[0].join() === digests[1].join())
}

async function peel(size: number, isLight: boolean) {
  const side = { count: limits.maxVersionsPerCollection, meanBytes: 1 }
  const runs = range(0, Math.ceil(size / 16_384), 16_384)
    .map((at) => ({ at, end: Math.min(size, at + 16_384) }))
    .map(({ at, end }) => ({ cells: new Uint8Array(8 * (end - at)), more: end < size }))
  await peelCells(talkOf(runs.values()), await viewOf(new Replica('a')), maxCellCount(side, side, isLight))
}

function makeCollections(size: number, origin: PeerOrigin | undefined) {
  const allowance = new Allowance(new Replica('a').store.meta, 0)
  for (let made = 0; made < size; made++) {
    allowance.check(origin)
    allowance.charge(origin)
  }
}

/** Fails as the responder does, to an exchange whose `open` has been changed. */
async function opening(change: object) {
  const [a, b] = await pair(1, 1, 1)
  const tap = (frame: Uint8Array) => {
    const { message, exchange } = decodeFrame(frame)
    return message?.kind === 'open' ? [encodeFrame('open', { ...message.body, ...change }, exchange)] : undefined
  }
  const link = new MemoryLink(a, b, { tap })
  await link.syncs[0].exchanges.open({ collection: 'default', dryRun: true })
  if (link.endedBy !== undefined) throw link.endedBy
}

async function frameOf(bytes: number, isTrusted: boolean) {
  const [from, to] = await Promise.all([startNode(), startNode()])
  to.networking!.transport.accept((_, channel) => void channel.send(Buffer.alloc(bytes)))
  const { channel } = await Rogue.dial(from, to)
  if (isTrusted) channel.trust()
  ok((await channel.frames[Symbol.asyncIterator]().next()).value.length === bytes)
}

/** Each resolves if the size is taken. One that makes room, where others refuse, returns 'the oldest goes'. */
const probes: Record<keyof typeof limits, (size: number) => unknown> = {
  maxKeyBytes: (size) => synced((a) => a.put('é'.padEnd(size - 1, 'k'), 'v')),
  maxValueBytes: (size) => synced((a) => a.put('k', Buffer.alloc(size))),
  maxCollectionNameBytes: (size) => synced((a) => a.put('k', 'v', 'é'.padEnd(size - 1, 'c'))),
  maxCollections: (size) => makeCollections(size, undefined),
  maxCollectionsWithPeers: (size) => makeCollections(size, new PeerOrigin('a hub')),
  async maxCollectionsInProtocol1(size) {
    const a = new Replica('a')
    const membership = found(a)
    membership.roster.accept([firstGrant(keyOf(2), keyOf(3).publicKey, 1, 'writer', [])])
    a.store.checkGrowth = (count) => membership.checkGrowth(count)
    await Promise.all(range(0, size).map((i) => a.put('k', 'v', `c${i}`)))
  },
  maxPatterns: (size) => checkedAccess({ write: range(0, size).map((i) => `c${i}/*`), read: [] }),
  maxNameLength: (size) => checkName('n'.repeat(size)),
  maxClockEntries: (size) =>
    synced(async (a) => {
      const clock = range(0, size).map((i) => ({ writer: String(i).padStart(8, '0'), time: 2 ** 52 }))
      await a.receive(viaBatch([{ ...baseline, author: clock[0].writer, clock }]))
      await a.put('k', Buffer.alloc(limits.pieceBytes))
    }),
  maxExtensionBytes: (size) => synced((a) => a.receive(viaBatch([{ ...baseline, extensions: Buffer.alloc(size) }]))),
  maxBatchOperations: (size) =>
    new Replica('a').loadBaseline(range(0, size).map((i) => ({ key: `${i}`, value: noBytes }))),
  maxBatchBytes: (size) =>
    new Replica('a').write(
      [size >> 1, (size + 1) >> 1].map((bytes, i) => ({ key: `${i}`, value: Buffer.alloc(bytes - 1) })),
    ),
  maxLifetimeMs: (ttlMs) => {
    checkLifetime('A lifetime', ttlMs)
    return synced((a) => a.write([{ key: 'k', value: noBytes, ttlMs }]))
  },
  maxDroppedBytes(size) {
    const { dropped } = new Replica('a').store.history
    const label = { collection: 1, bornMs: 0, untilMs: 1 }
    // A row counts 64 bytes beside its key and its value.
    const valueBytes = (i: number) => Math.floor((size + i) / 8) - 65
    for (const i of range(0, 8)) dropped.add({ ...label, key: `${i}` }, Buffer.alloc(valueBytes(i)))
    dropped.trim()
    return dropped.latestOf(1, '0') === undefined && dropped.ids().length === 7 && 'the oldest go'
  },
  maxVersionsPerCollection: (count) => opening({ count }),

  // The limit is on a row that has not ended yet, so the closing brace comes in a read of its own.
  maxImportRowLength: (size) =>
    stage(iterate([Buffer.from('{"key":"k","value":"v"'.padEnd(size)), Buffer.from('}\n')]), { format: 'jsonl' }),
  maxImportColumns: (size) =>
    stage(
      `key,${range(1, size - 1)
        .map((i) => `c${i}`)
        .join()}\nk${',v'.repeat(size - 1)}\n`,
      { format: 'csv' },
    ),
  maxImportJsonDepth: (size) =>
    stage(`{"key":"k","value":${'['.repeat(size)}${']'.repeat(size)}}`, { format: 'jsonl' }),

  maxFrameBytes: (size) => frameOf(size, true),
  maxHandshakeFrameBytes: (size) => frameOf(size, false),
  maxRecordBatchBytes(size) {
    const overhead = 2 * (sizeOf(baseline) - 2)
    viaBatch([size >> 1, ((size + 1) >> 1) - overhead].map((bytes) => ({ ...baseline, value: Buffer.alloc(bytes) })))
  },
  maxRecordsPerBatch: (size) => viaBatch(range(0, size).map(() => baseline)),
  pieceBytes: (size) => viaBatch([{ ...baseline, value: Buffer.alloc(size) }]),
  maxCellsPerExchange: (size) => peel(size, false),
  maxIdsPerSegment: (size) => readSet(encodeSortedSet(range(0, size)), idSpace),
  maxSegmentBits: (segmentBits) => checkShape({ segmentBits, slotWidth: 1 }, 1),
  async maxHints(size) {
    const runs = runsOf(new Float64Array(size).map((_, i) => i))
    const header = { slotWidth: 1, hintSpace: size, hintWeights: encodeWeights([1]) }
    const [first, ...rest] = runs.map((hints, i) =>
      Request.decode(Request.encode({ ...header, hints, more: i + 1 < runs.length })),
    )
    await readRequest(talkOf(rest.values()), await viewOf(new Replica('a')), first, [])
  },
  maxHintBuckets: (size) => decodeWeights(encodeWeights(range(0, size)), 1),
  maxSaltBytes: (size) => opening({ salt: Buffer.alloc(size) }),
  async maxLiveRecords(size) {
    const [a, b] = await pair(0)
    new MemoryLink(a, b).syncs[0].receiver.onAnnounce({ collection: 'default', ids: Buffer.alloc(6 * size) }, 0)
  },
  async maxChangesDuringExchange(size) {
    const a = new Replica('a')
    await a.put('k', 'v')
    const view = await viewOf(a)
    const hashOf = (i: number) => seededHashes.toString('latin1', i, i + 16)
    const removed = range(0, size).map((i) => ({ row: 1, hash: hashOf(i), key: 'k' }))
    a.store.committed.emit({ collection: 'default', added: [], removed, origin: undefined })
    view.check()
  },
  maxPartialValueBytes(size) {
    const pieces = new Pieces(new Replica('a').db)
    const piece = Buffer.alloc(limits.pieceBytes)
    for (let i = 0; i < size / piece.length; i++) pieces.save(String(i).padStart(16), 0, piece)
    return pieces.readInto('0'.padStart(16), Buffer.alloc(2 * piece.length)) === 0 && 'the oldest goes'
  },
  async maxExchangesPerLink(size) {
    const [a, b] = await pair(0)
    const { exchanges } = new MemoryLink(a, b).syncs[0]
    const opened = []
    exchanges.parts.wire.sendEncoded = async (frame) => opened.push(frame)
    for (const i of range(0, size))
      exchanges.open({ collection: `c${i}`, isLight: true, dryRun: false }).catch(() => {})
    await a.runtime.breathe()
    return opened.length === size ? undefined : 'it waits'
  },
  maxCellsPerLightExchange: (size) => peel(size, true),
  async maxUnansweredEdits(size) {
    const [a, b] = await pair(0)
    const { exchanges } = new MemoryLink(a, b).syncs[0]
    const inbox = new Inbox(exchanges.parts, await viewOf(a), new Digest(), undefined)
    await inbox.rebuilt(range(0, size).map(() => ({ version: baseline, edit: { baseId: 1 } })))
  },
  maxLedgerBytes(size) {
    // An entry with a small step of time takes ten bytes, and one without takes nine.
    let known = 0
    const entries = range(0, Math.floor(size / 9)).map((i) => {
      if (i < size % 9) known++
      return [String(i).padStart(8, '0'), { ...blankEntry, known, seen: known }]
    })
    const halves = [entries.slice(0, 100), entries.slice(100).map(([writer]) => [writer, blankEntry])]
    const bytes = Buffer.concat(halves.map((half) => encodeLedger(new Ledger(new Map(half)))))
    ok(bytes.length === size && decodeLedger(bytes).entries.size === entries.length)
  },
  maxStretches(size) {
    const stretches = range(0, size).map((i) => [2 * i + 1, 2 * i + 2])
    const bytes = encodeLedger(new Ledger(new Map([['a writer', { ...blankEntry, known: 2 * size, stretches }]])))
    ok(decodeLedger(bytes).of('a writer').stretches.length === size)
  },
  maxLinks: linkProbe,
  maxPendingHandshakes(size) {
    const doorkeeper = new Doorkeeper(seededRuntime(1), () => false)
    const evicted: number[] = []
    for (const port of range(1, size)) {
      const socket = {
        remoteAddr: multiaddr(`/ip4/127.0.0.1/tcp/${port}`),
        addEventListener() {},
        abort: () => evicted.push(port),
      }
      doorkeeper.arrived(socket as unknown as MultiaddrConnection)
    }
    const outcome = evicted.join() === '1' && 'the oldest goes'
    doorkeeper.close()
    return outcome
  },
  maxAddressesPerMember(size) {
    const addresses = range(1, size).map((port) => `/ip4/127.0.0.1/tcp/${port}`)
    openNotice(firstCard(keyOf(3), keyOf(2).publicKey, 1, { ...card, addresses }), keyOf(2).publicKey)
  },
  maxCardsPerMinute(size) {
    const { roster, peerId } = found(new Replica('a'))
    const cards = range(1, size).map((serial) => firstCard(keyOf(1), keyOf(2).publicKey, serial, card))
    roster.accept(cards, 'a peer')
    return roster.cardOf(peerId)?.serial === size ? undefined : 'it is ignored'
  },
  maxNoticeBytes(size) {
    const signed = (length: number) =>
      firstCard(keyOf(3), keyOf(2).publicKey, 1, { ...card, addresses: ['x'.repeat(length)] })
    const bytes = signed(size - (signed(100_000).length - 100_000))
    ok(openNotice(bytes, keyOf(2).publicKey)?.bytes.length === size)
  },
  maxTicketLength(size) {
    const a = new Replica('a')
    const terms = { access: { role: 'writer', collections: [] }, uses: 1, expiresInMs: 1 } as const
    decodeTicket(new Admission(found(a), a.store, a.runtime).invite(terms, []).padEnd(size))
  },
}
const seededHashes = Buffer.from(seededRuntime(1).randomBytes(limits.maxChangesDuringExchange + 32))

async function outcomeOf(probe: () => unknown): Promise<string> {
  try {
    const outcome = await probe()
    return typeof outcome === 'string' ? outcome : 'taken'
  } catch (error) {
    return error instanceof PeelsyncError ? error.code : String((error as Error).stack)
  } finally {
    await closeAll()
    await closeNodes()
  }
}

const outcomes: Record<string, string[]> = {}
for (const [name, limit] of Object.entries(limits)) {
  const probe = probes[name as keyof typeof limits]
  outcomes[name] = [await outcomeOf(() => probe(limit)), await outcomeOf(() => probe(limit + 1))]
}
console.log(JSON.stringify(outcomes))
