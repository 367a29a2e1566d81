import { brotliCompressSync, constants } from 'node:zlib'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { ByteWriter } from '../../../src/model/bytes.js'
import { hashToBytes } from '../../../src/model/hash.js'
import { limits } from '../../../src/model/limits.js'
import { Reason } from '../../../src/network/link/goodbye.js'
import type { Settings } from '../../../src/node/settings/settings.js'
import { Cause } from '../../../src/sync/wire/aborts.js'
import { Plan } from '../../../src/sync/wire/messages.generated.js'
import { seededRuntime } from '../../support/memory-runtime.js'
import { range, standardWrites } from '../../support/pair.js'
import { addressOf, closeNodes, linksOf, memberOf, nextEnd, put, Rogue, startNode } from '../../support/rogue.js'

afterEach(closeNodes)

const chance = seededRuntime('rogue')
const patiently = { timeout: 30_000 }

/** A node with a rogue's link, and a lasting link to an honest member. */
async function cluster(settings?: Partial<Settings>) {
  const node = await startNode(settings)
  await node.data.write('default', standardWrites(chance, range(0, 100)))
  const member = await memberOf(node)
  const honest = await memberOf(node, {}, { peers: [addressOf(node)], heartbeat: settings?.heartbeat ?? 25_000 })
  await vi.waitUntil(() => honest.folder.store.collection('default').keys === 100, patiently)
  const rogue = await Rogue.link(member, node)
  await vi.waitUntil(() => linksOf(node).to(member.membership.peerId), patiently)
  const expectHonestSync = async () => {
    await honest.data.write('default', standardWrites(chance, range(100, 500)))
    await honest.sync()
    expect(node.folder.store.collection('default').keys).toBe(600)
  }
  return { node, honest, rogue, expectHonestSync, ended: nextEnd(node, member) }
}

function bomb(statedBytes: number): Uint8Array {
  const out = new ByteWriter()
  out.varint(1)
  out.varint(2 * statedBytes + 1)
  out.sized(brotliCompressSync(Buffer.alloc(32 << 20), { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } }))
  return out.finish()
}

async function sendCellsThatNeverPeel(rogue: Rogue, exchange: number) {
  await rogue.open(exchange, 100)
  rogue.post('plan', { count: 100, estimate: 10 }, exchange)
  for (let sent = 0; sent < 100; sent++) {
    rogue.post('cells', { cells: chance.randomBytes(8) }, exchange)
    const { kind, body } = await rogue.next('moreCells', 'abort')
    if (kind === 'abort') return body
  }
  return 'never refused'
}

describe('loses its own link alone, and is kept out, a member that', () => {
  const cases: [string, (rogue: Rogue) => unknown, RegExp][] = [
    ['sends a malformed frame', (rogue) => rogue.channel.send(Buffer.from('12ff', 'hex')), /cannot be decoded/],
    [
      'sends too long a frame',
      (rogue) => void rogue.channel.send(Buffer.alloc(limits.maxFrameBytes + 1)),
      /over the limit/,
    ],
    [
      'states a huge batch',
      (rogue) => rogue.post('push', { collection: 'default', batch: bomb(32 << 20) }),
      /out of range/,
    ],
    [
      'hides a huge batch',
      (rogue) => rogue.post('push', { collection: 'default', batch: bomb(1000) }),
      /stated length/,
    ],
    [
      'sends cells that never peel',
      async (rogue) => {
        for (const exchange of [1, 3])
          expect(await sendCellsThatNeverPeel(rogue, exchange)).toEqual({ cause: Cause.undecodable })
        await sendCellsThatNeverPeel(rogue, 5).catch(() => {})
      },
      /failing to confirm/,
    ],
    [
      'sends more cells than its count allows',
      async (rogue) => {
        await rogue.open(1, 1)
        rogue.post('plan', { count: 1 }, 1)
        rogue.post('cells', { cells: chance.randomBytes(8000) }, 1)
      },
      /more cells/,
    ],
    [
      'claims an impossible count',
      async (rogue) => {
        rogue.post('check', { digest: hashToBytes('x'.repeat(16)) })
        const { exchange } = await rogue.next('open')
        rogue.post('summary', { digest: hashToBytes('x'.repeat(16)), count: 2 ** 52, noRoom: true }, exchange)
      },
      /count/,
    ],
  ]

  test.each(cases)(
    '%s',
    async (_, act, cause) => {
      const { node, honest, rogue, ended, expectHonestSync } = await cluster()
      const honestLink = linksOf(node).to(honest.membership.peerId)!
      await act(rogue)
      expect(await ended).toMatchObject({
        keptOut: true,
        reason: { code: 'MALFORMED', message: expect.stringMatching(cause) },
      })
      await expectHonestSync()
      expect(honestLink.isOpen).toBe(true)
    },
    30_000,
  )
})

test('a member that is kept out is told so', async () => {
  const node = await startNode()
  const member = await memberOf(node)
  for (let i = 0; i < 8; i++) linksOf(node).penalties.add(member.membership.peerId)
  await expect(Rogue.link(member, node)).rejects.toMatchObject({ reason: Reason.backingOff })
})

test('a member that claims a large download and stalls is given up on, and holds up nobody', async () => {
  const { rogue, ended, expectHonestSync } = await cluster({ stallTimeout: 1000, heartbeat: 200 })
  const heartbeat = setInterval(() => rogue.post('check', {}), 100)
  const stalling = async () => {
    for (let exchange = 1; ; exchange += 2) {
      rogue.post('open', { collection: 'default', digest: hashToBytes('x'.repeat(16)), count: 1e6 }, exchange)
      rogue.post('plan', { method: Plan.Method.STREAM, count: 1e6, meanBytes: 100, estimate: 1e6 }, exchange)
      while ((await rogue.next('abort')).exchange !== exchange);
    }
  }
  try {
    await Promise.all([expect(stalling()).rejects.toMatchObject({ reason: Reason.misbehaved }), expectHonestSync()])
    expect((await ended).keptOut).toBe(true)
  } finally {
    clearInterval(heartbeat)
  }
})

test('a member that announces and never delivers is asked once, and the record comes from another', async () => {
  const { node, honest, rogue } = await cluster()
  const third = await memberOf(node)
  const [tag] = await put(third, 'promised')
  const ids = Buffer.from(tag, 'hex').subarray(0, 6)
  rogue.post('announce', { collection: 'default', ids })
  expect(Buffer.from((await rogue.next('want')).body.ids)).toEqual(ids)
  for (let i = 0; i < 10; i++) rogue.post('announce', { collection: 'default', ids: chance.randomBytes(6 * 256) })
  await third.sync({ address: addressOf(honest) })
  await vi.waitUntil(() => node.data.read('default', 'promised'), patiently)
  expect((await rogue.next('want', 'announce')).kind).toBe('announce')
})
