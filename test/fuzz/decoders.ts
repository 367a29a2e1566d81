import { deepStrictEqual } from 'node:assert'
import fc from 'fast-check'
import { encodeSortedSet } from '../../src/filters/coding/golomb.js'
import { cellsToBytes, toggleId } from '../../src/filters/iblt/cells.js'
import { JoinAnswer, JoinRequest, Notice, TicketBody } from '../../src/membership/documents.generated.js'
import { Admission } from '../../src/membership/admission.js'
import { peerIdOf } from '../../src/membership/keys.js'
import { blankGrant, openNotice, signCard, signGrant, signPolicy } from '../../src/membership/notices.js'
import { firstCard, firstGrant } from '../support/notices.js'
import { decodeTicket } from '../../src/membership/ticket.js'
import { ByteReader, ByteWriter } from '../../src/model/bytes.js'
import { PeelsyncError } from '../../src/model/errors.js'
import { idSpace, sha256 } from '../../src/model/hash.js'
import { silentLog } from '../../src/model/runtime.js'
import { decodeVersion, encodeVersion } from '../../src/model/version.js'
import { answerJoin, askToJoin } from '../../src/network/link/joining.js'
import { addressesFromBytes, addressToBytes } from '../../src/node/settings/addresses.js'
import { ExchangeOrigin } from '../../src/store/commit/origin.js'
import { decodeWeights, encodeWeights, HintBuilder, looksOverwritten } from '../../src/sync/exchange/find/hints.js'
import { peelCells } from '../../src/sync/exchange/find/peel.js'
import { readRequest, sendRequest } from '../../src/sync/exchange/find/request.js'
import { decodeBatch, encodeBatch } from '../../src/sync/wire/batch.js'
import type { Exchange } from '../../src/sync/wire/exchange.js'
import { decodeFrame, encodeFrame } from '../../src/sync/wire/frames.js'
import type { Request } from '../../src/sync/wire/messages.generated.js'
import { readSection, writeSection } from '../../src/sync/wire/section.js'
import { readSet } from '../../src/sync/wire/sorted-sets.js'
import { sampleFrames } from '../compatibility/vectors.js'
import { anyVersion } from '../model/arbitraries.js'
import { memoryChannels } from '../support/memory-channel.js'
import { asPeerChannel, found, keyOf } from '../support/memory-member.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { pair, range } from '../support/pair.js'
import { editTargets } from './edit-decoders.js'
import { mutateBytes, pick } from './mutate.js'

export interface Target {
  readonly samples: Uint8Array[]
  decode(bytes: Buffer): unknown
}

/** The peer says one thing, and then the link ends. */
function saying(body?: object): Exchange {
  const bodies = [body ?? []].flat()
  const expect = async () => bodies.shift() ?? Promise.reject(new PeelsyncError('UNREACHABLE', 'The link was cut.'))
  return { expect, send: async () => {} } as unknown as Exchange
}

function sent(bytes: Uint8Array, peerId: string) {
  const [ours, theirs] = memoryChannels()
  void theirs.send(bytes)
  return asPeerChannel(ours, peerId, true)
}

async function recordTargets(seed: number): Promise<Record<string, Target>> {
  const versions = fc.sample(anyVersion, { seed, numRuns: 30 })
  const [replica] = await pair(20)
  const view = await replica.sketched.openView('default', new ExchangeOrigin('peer'))
  const cells = await view.cellRange(0, 40)
  for (const id of [1, 2 ** 40, idSpace - 1]) toggleId(cells, 0, id)
  const sections = [Buffer.from('short'), Buffer.alloc(2000, 'repeats')].map((raw) => {
    const out = new ByteWriter()
    writeSection(out, raw, 4)
    return out.finish()
  })
  const hints = new HintBuilder(versions.length)
  for (const version of versions) hints.add(version)
  const requests: Uint8Array[] = []
  const recorder = { send: async (_: string, body: Request) => requests.push(encodeFrame('request', body)) }
  await sendRequest(
    recorder as unknown as Exchange,
    view,
    view.idsInRange(0, 2 ** 47).concat(idSpace - 1),
    hints.finish(),
  )
  return {
    frame: { samples: sampleFrames().map(({ bytes }) => bytes), decode: decodeFrame },
    section: { samples: sections, decode: (bytes) => readSection(new ByteReader(bytes), 4096) },
    version: {
      samples: versions.map(encodeVersion),
      // A version has one encoding, or two nodes could hash it differently.
      decode: (bytes) => deepStrictEqual(encodeVersion(decodeVersion(bytes)), bytes),
    },
    batch: {
      samples: [1, 2, 4, 30].map((count) => encodeBatch(versions.slice(0, count), 4)),
      // Whatever a batch yields gets stored, and must be readable from there.
      decode: (bytes) => {
        for (const version of decodeBatch(bytes)) deepStrictEqual(tryDecode(encodeVersion(version)), version)
      },
    },
    cells: { samples: [cellsToBytes(cells)], decode: (bytes) => peelCells(saying({ cells: bytes }), view, 100) },
    'sorted set': {
      samples: [[0], range(5, 50, 3), range(9, 20, 2 ** 40)].map(encodeSortedSet),
      decode: (bytes) => readSet(bytes, idSpace),
    },
    'hint weights': { samples: [encodeWeights([0, 5, 2 ** 46])], decode: (bytes) => decodeWeights(bytes, 1000) },
    request: {
      samples: requests,
      async decode(bytes) {
        const { message } = decodeFrame(bytes)
        if (message?.kind === 'request')
          looksOverwritten(await readRequest(saying(), view, message.body, []), versions[0])
      },
    },
  }
}

function tryDecode(bytes: Uint8Array): unknown {
  try {
    return decodeVersion(bytes)
  } catch (error) {
    return error
  }
}

async function membershipTargets(): Promise<Record<string, Target>> {
  const [replica, other] = await pair(0)
  const { store, runtime } = replica
  const [root, member] = [keyOf(2), keyOf(3)]
  const [membership, joiner] = [found(replica), found(other, member, keyOf(4))]
  const founder = new Admission(membership, store, runtime)
  const terms = { access: { write: ['r/{name}'], read: ['c/*'] }, uses: 1, expiresInMs: 1000 } as const
  const text = founder.invite(terms, ['/ip4/127.0.0.1/tcp/1', '/dns/localhost/tcp/1'].map(addressToBytes))
  const request = {
    secret: decodeTicket(text).secret,
    holdsRecords: true,
    protocol: 2,
    name: 'pump',
    nameIsDefault: true,
  }
  const card = { addresses: ['/ip4/127.0.0.1/tcp/1'], subscriptions: ['a'], relay: true }
  const names = [{ name: 'pump', rank: 1 }]
  const byPattern = {
    ...blankGrant,
    access: terms.access,
    names,
    term: 1,
    former: { write: ['old/*'], read: [] },
    protocol: 2,
  }
  const notices = [
    signGrant(root, root.publicKey, member.publicKey, byPattern),
    signCard(root, root.publicKey, 1, {
      ...card,
      subscriptions: ['a/*'],
      protocol: 2,
      release: '1',
      writers: ['00ff'],
    }),
    signPolicy(root, root.publicKey, 1, [{ pattern: 'r/*', serial: 1, keepDeletesMs: 1000, maxAgeMs: Infinity }]),
    firstGrant(root, member.publicKey, 1, 'reader', ['a']),
    firstCard(root, root.publicKey, 1, card),
  ]
  const rethrow = { ...silentLog, error: (_: object, message: string) => deepStrictEqual(message, '') }
  return {
    'ticket text': { samples: [Buffer.from(text)], decode: (bytes) => decodeTicket(bytes.toString()) },
    'ticket with a right checksum': {
      samples: [TicketBody.encode(decodeTicket(text))],
      decode(bytes) {
        const checked = Buffer.concat([bytes, Buffer.from(sha256(bytes).slice(0, 4), 'latin1')])
        return addressesFromBytes(decodeTicket(`peelsync1_${checked.toString('base64url')}`).addresses)
      },
    },
    notice: { samples: notices, decode: (bytes) => openNotice(bytes, root.publicKey) },
    'notice with a right signature': {
      samples: notices.map((notice) => Notice.decode(notice).statement),
      decode(statement) {
        const signature = root.sign(Buffer.concat([Buffer.from('peelsync/notice/1'), statement]))
        return openNotice(Notice.encode({ statement, signature }), root.publicKey)
      },
    },
    'join request': {
      samples: [JoinRequest.encode(request)],
      decode: (bytes) =>
        answerJoin(sent(bytes, peerIdOf(member.publicKey)), { membership, store, runtime, log: rethrow }),
    },
    'join answer': {
      samples: [JoinAnswer.encode(founder.redeem(joiner.peerId, request))],
      async decode(bytes) {
        const answer = await askToJoin(sent(bytes, membership.peerId), request, runtime, undefined)
        await joiner.enter(root.publicKey, answer.clusterSecret, answer.notices)
      },
    },
  }
}

/** Feeds mutated samples to every decoder. Throws, naming the input, on anything but a value or a typed error. */
export async function fuzzDecoders(seed: number, inputsEach: number) {
  const chance = seededRuntime(seed)
  const outcomes: Record<string, { values: number; errors: number }> = {}
  for (const [name, target] of Object.entries({
    ...(await recordTargets(seed)),
    ...(await editTargets(seed)),
    ...(await membershipTargets()),
  })) {
    for (const sample of target.samples) await target.decode(Buffer.from(sample))
    const counts = (outcomes[name] = { values: 0, errors: 0 })
    for (let i = 0; i < inputsEach; i++) {
      const input = mutateBytes(chance, pick(chance, target.samples))
      try {
        await target.decode(input)
        counts.values++
      } catch (cause) {
        if (!(cause instanceof PeelsyncError))
          throw new Error(`Seed ${seed}: ${name} fails on ${input.toString('hex')}`, { cause })
        counts.errors++
      }
    }
  }
  return outcomes
}
