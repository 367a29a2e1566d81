import { afterEach, describe, expect, test, vi } from 'vitest'
import { JoinAnswer, JoinRequest } from '../../../src/membership/documents.generated.js'
import { firstGrant } from '../../support/notices.js'
import { noBytes } from '../../../src/model/bytes.js'
import { limits } from '../../../src/model/limits.js'
import { Reason } from '../../../src/network/link/goodbye.js'
import type { LocalNode } from '../../../src/node/local-node.js'
import { encodeBatch } from '../../../src/sync/wire/batch.js'
import { Plan } from '../../../src/sync/wire/messages.generated.js'
import { keyOf } from '../../support/memory-member.js'
import { addressOf, closeNodes, linksOf, memberOf, put, Rogue, startNode } from '../../support/rogue.js'
import { idleSockets, portOf } from '../hosts.js'

afterEach(closeNodes)

const batch = encodeBatch([{ key: 'planted', value: noBytes, author: null, clock: [], extensions: noBytes }], 1)
const stateOf = ({ folder, membership }: LocalNode) => [folder.store.lastRow, membership.roster.digest]

async function nodeWithRecords() {
  const node = await startNode()
  await Promise.all([put(node, 'k'), put(node, 'k', 'private')])
  return node
}

describe('an outsider', () => {
  test('hears only a goodbye, and changes nothing, whatever it opens with', async () => {
    const [node, outsider] = await Promise.all([nodeWithRecords(), startNode()])
    const member = await memberOf(node)
    const before = stateOf(node)
    const { peerId } = node.membership
    const openings: ((rogue: Rogue) => void)[] = [
      (rogue) => rogue.post('proof', {}),
      (rogue) => rogue.post('proof', { mac: outsider.membership.proof(outsider.membership.peerId, peerId) }),
      (rogue) => rogue.post('proof', { mac: member.membership.proof(member.membership.peerId, peerId) }),
      (rogue) => rogue.post('hello', { minProtocol: 1, maxProtocol: 1, grant: member.membership.grant!.bytes }),
      (rogue) => rogue.post('open', { collection: 'default' }, 1),
      (rogue) => rogue.post('push', { collection: 'default', batch }),
      (rogue) => void rogue.channel.send(Buffer.alloc(limits.maxHandshakeFrameBytes + 1)),
    ]
    for (const opening of openings) {
      const rogue = await Rogue.dial(outsider, node)
      opening(rogue)
      expect((await rogue.untilGoodbye()).heard).toEqual([])
    }
    await expect(outsider.sync({ address: addressOf(node) })).rejects.toThrow(/peelsync join/)
    expect(stateOf(node)).toEqual(before)
  })

  test('gets the same answer to a guessed ticket from the founder as from any member', async () => {
    const [node, outsider] = await Promise.all([nodeWithRecords(), startNode()])
    for (const asked of [node, await memberOf(node)]) {
      const { channel } = await Rogue.dial(outsider, asked, 'join')
      void channel.send(JoinRequest.encode({ secret: Buffer.alloc(16) }))
      const { value } = await channel.frames[Symbol.asyncIterator]().next()
      expect(Buffer.from(value)).toEqual(Buffer.from(JoinAnswer.encode({ refusal: 1 })))
    }
  })

  test('does not lock members out with idle sockets, or with streams that never authenticate', async () => {
    const [node, outsider] = await Promise.all([nodeWithRecords(), startNode()])
    const member = await memberOf(node)
    for (let i = 0; i < 10; i++) await Rogue.dial(outsider, node)
    const sockets = await idleSockets(portOf(node), limits.maxPendingHandshakes + 32)
    const stillOpen = () => sockets.filter((socket) => !socket.closed).length
    await vi.waitUntil(() => stillOpen() <= limits.maxPendingHandshakes, { timeout: 20_000 })
    expect(await member.sync({ address: addressOf(node) })).toMatchObject({ recordsReceived: 2 })
  })
})

test('a revoked member loses its link, and is told nothing more by anyone who has heard', async () => {
  const node = await nodeWithRecords()
  const [revoked, other] = [await memberOf(node), await memberOf(node)]
  const rogue = await Rogue.link(revoked, node)
  await vi.waitUntil(() => linksOf(node).to(revoked.membership.peerId), { timeout: 20_000 })
  await node.revoke(revoked.membership.peerId)
  expect((await rogue.untilGoodbye()).reason).toBe(Reason.revoked)

  await other.sync({ address: addressOf(node) })
  for (const target of [node, other]) {
    const again = await Rogue.dial(revoked, target)
    again.post('proof', { mac: revoked.membership.proof(revoked.membership.peerId, target.membership.peerId) })
    expect(await again.untilGoodbye()).toEqual({ reason: Reason.revoked, heard: [] })
  }
  await expect(revoked.sync({ address: addressOf(other) })).rejects.toThrow(/revoked/)
  expect((await revoked.status()).role).toBeNull()
})

describe('a member that oversteps its grant loses the link, and gets and changes nothing', () => {
  const reader = { role: 'reader' } as const
  const partial = { collections: ['default'] }
  const ids = Buffer.alloc(6)
  const cases: [string, object, (rogue: Rogue) => unknown][] = [
    ['a reader pushes', reader, (rogue) => rogue.post('push', { collection: 'default', batch })],
    ['a reader announces', reader, (rogue) => rogue.post('announce', { collection: 'default', ids })],
    [
      'a reader streams',
      reader,
      async (rogue) => {
        await rogue.open(1, 1)
        rogue.post('plan', { method: Plan.Method.STREAM, count: 1 }, 1)
        rogue.post('records', { batch }, 1)
      },
    ],
    [
      'a reader signs itself a grant',
      reader,
      (rogue) =>
        rogue.post('notices', {
          notices: [firstGrant(keyOf(9), rogue.node.membership.identity.publicKey, 2 ** 50, 'writer', [])],
        }),
    ],
    ['it opens another collection', partial, (rogue) => rogue.post('open', { collection: 'private' }, 1)],
    ['it asks for ids of another', partial, (rogue) => rogue.post('want', { collection: 'private', ids })],
    ['it pushes to another', partial, (rogue) => rogue.post('push', { collection: 'private', batch })],
  ]

  test.each(cases)('%s', async (_, terms, act) => {
    const node = await nodeWithRecords()
    const rogue = await Rogue.link(await memberOf(node, terms), node)
    await act(rogue)
    const { reason, heard } = await rogue.untilGoodbye()
    expect(reason).toBe(Reason.misbehaved)
    expect(heard.filter((kind) => !['check', 'abort', 'notices'].includes(kind))).toEqual([])
    expect(node.folder.store.lastRow).toBe(2)
    expect(node.membership.roster.grantOf(rogue.node.membership.peerId)?.access).toMatchObject(terms)
  })
})

test('a summary does not name collections outside the grant', async () => {
  const node = await nodeWithRecords()
  const rogue = await Rogue.link(await memberOf(node, { collections: ['default'] }), node)
  rogue.post('open', { compareOthers: true }, 1)
  expect((await rogue.next('summary')).body.others.map((other) => other.collection)).toEqual(['default'])
})
