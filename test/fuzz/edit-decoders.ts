import { deepStrictEqual, ok } from 'node:assert'
import { noBytes } from '../../src/model/bytes.js'
import type { WriterId } from '../../src/model/clock.js'
import { copiesBetween } from '../../src/model/copy-list.js'
import { Hasher } from '../../src/model/hash.js'
import { decodeLedger, encodeLedger } from '../../src/model/ledger-bytes.js'
import { Ledger } from '../../src/model/ledger.js'
import { limits } from '../../src/model/limits.js'
import { decodePiece, encodePiece, jointsOf, runsAmong } from '../../src/sync/exchange/transfer/chunks.js'
import { decodeEdited, encodeEdited, rebuild } from '../../src/sync/wire/edited-batch.js'
import { decodeFrame, encodeFrame } from '../../src/sync/wire/frames.js'
import { maxSlottedBytes, Slots } from '../../src/sync/wire/slots.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { editedText, prose } from '../support/text.js'
import type { Target } from './decoders.js'

/** The decoders of edits, chunks, packed pushes and ledgers. */
export async function editTargets(seed: number): Promise<Record<string, Target>> {
  const chance = seededRuntime(seed)
  const hasher = new Hasher(Buffer.alloc(32), 'default')
  const [writer, other] = ['writer/1', 'writer/2'] as WriterId[]
  const hashed = (value: Uint8Array, time: number) => {
    const version = { key: 'k', value, author: writer, clock: [{ writer, time }], extensions: noBytes }
    return { version, hash: hasher.hash(version) }
  }
  const base = hashed(prose(chance, 12), 1)
  const next = hashed(editedText(chance, base.version.value), 2)
  const edited = encodeEdited([{ ...next, copies: copiesBetween(base.version.value, next.version.value) }], 4)

  const large = chance.randomBytes(30_000)
  const joints = await jointsOf(large, chance)
  const { runs, literals } = encodePiece(large, 0, runsAmong(joints, new Set([joints[2].id, joints[3].id])))
  const starts = new Map(joints.map(({ id, start }) => [id, start]))

  const ledger = Ledger.empty.raised('horizon', [[writer, 900]]).withStretches([
    { writer, after: 1000, through: 2000 },
    { writer: other, after: 0, through: 2 ** 41 },
  ])
  return {
    edits: {
      samples: [encodeFrame('records', edited)],
      // Whatever is rebuilt gets stored, and must be what was sent.
      decode(bytes) {
        const { message } = decodeFrame(bytes)
        for (const one of message?.kind === 'records' ? decodeEdited(message.body).arrived : []) {
          const version = one.edit && rebuild(one, [base], hasher)
          if (version !== undefined) deepStrictEqual(hasher.hash(version), next.hash)
        }
      },
    },
    'runs of a piece': {
      samples: [runs],
      decode: (bytes) => decodePiece(Buffer.alloc(large.length), { literals, runs: bytes }, { value: large, starts }),
    },
    'packed push': {
      samples: [20, maxSlottedBytes].map((bytes) =>
        encodeFrame('push', new Slots().pack('c', Buffer.alloc(bytes, 'abc'))),
      ),
      decode(bytes) {
        const { message } = decodeFrame(bytes)
        if (message?.kind === 'push') ok(new Slots().unpack(message.body).batch.length <= maxSlottedBytes)
      },
    },
    ledger: {
      samples: [encodeLedger(ledger), encodeLedger(ledger.emptied(), ledger)],
      decode(bytes) {
        const joined = ledger.taking(decodeLedger(bytes, ledger), ['seen', 'horizon', 'aged'])
        for (const base of [undefined, ledger]) deepStrictEqual(decodeLedger(encodeLedger(joined, base), base), joined)
        for (const { known, seen, horizon, aged, stretches } of joined.entries.values())
          ok(known >= seen && seen >= horizon && horizon >= aged && stretches.length <= limits.maxStretches)
      },
    },
  }
}
