import { afterEach, describe, expect, test, vi } from 'vitest'
import { decodeTicket, encodeTicket } from '../../src/membership/ticket.js'
import type { LocalNode } from '../../src/node/local-node.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'
import { addressOf, closeNodes, put, startNode } from '../support/rogue.js'

afterEach(async () => {
  vi.restoreAllMocks()
  await closeNodes()
})

const twoNodes = () => Promise.all([startNode(), startNode()])

async function expectRefused(founder: LocalNode, joiner: LocalNode, ticket: string, message: RegExp) {
  const state = () => [founder.membership.roster.digest, joiner.membership.cluster, joiner.folder.store.secret]
  const before = state()
  await expect(joiner.join(ticket)).rejects.toThrow(message)
  expect(state()).toEqual(before)
}

describe('a ticket is refused, with nothing changed,', () => {
  test('when it is wrong', async () => {
    const [founder, joiner] = await twoNodes()
    const ticket = await founder.invite()
    const changed = (change: object) => encodeTicket({ ...decodeTicket(ticket), ...change })
    await expectRefused(founder, joiner, 'hello', /does not start with/)
    await expectRefused(founder, joiner, ticket.slice(0, -3), /cut short or mistyped/)
    await expectRefused(founder, joiner, ticket.replace('peelsync1', 'peelsync3'), /newer release/)
    await expectRefused(founder, joiner, changed({ secret: Buffer.alloc(16) }), /does not know this ticket/)
    await expectRefused(founder, joiner, changed({ issuer: Buffer.alloc(32, 1) }), /is another one/)
    expect(await joiner.join(ticket.replaceAll(/.{40}/g, '$&\n '))).toMatchObject({ role: 'writer' })
  })

  test('when it is used up', async () => {
    const [founder, late] = await twoNodes()
    const ticket = await founder.invite({ uses: 2 })
    const joins = await Promise.allSettled([...(await twoNodes()), await startNode()].map((node) => node.join(ticket)))
    expect(joins.filter(({ status }) => status === 'fulfilled')).toHaveLength(2)
    await expectRefused(founder, late, ticket, /used up/)
  })

  test("when it has expired, or the founder's clock has been reset", async () => {
    const [founder, joiner] = await twoNodes()
    const ticket = await founder.invite({ expiresInMs: 60_000 })
    for (const nowMs of [Date.now() + 61_000, 0]) {
      vi.spyOn(systemRuntime, 'wallMs').mockReturnValue(nowMs)
      await expectRefused(founder, joiner, ticket, /expired/)
    }
  })

  test('when it is cancelled, or a member that came by it is revoked', async () => {
    const [founder, joiner] = await twoNodes()
    const [cancelled, shared] = [await founder.invite(), await founder.invite({ uses: 5 })]
    await founder.revoke(cancelled)
    await expectRefused(founder, joiner, cancelled, /cancelled/)
    await joiner.join(shared)
    await founder.revoke(joiner.membership.peerId)
    await expect(joiner.sync({ address: addressOf(founder) })).rejects.toThrow(/revoked/)
    await expectRefused(founder, joiner, shared, /cancelled/)
    await joiner.join(await founder.invite())
    expect((await joiner.sync({ address: addressOf(founder) })).inSync).toBe(true)
  })

  test("when it is a reader's and the joiner holds records", async () => {
    const [founder, joiner] = await twoNodes()
    await put(joiner, 'k')
    const ticket = await founder.invite({ role: 'reader' })
    await expectRefused(founder, joiner, ticket, /holds records/)
    const reader = await startNode()
    await reader.join(ticket)
    await expect(put(reader, 'k')).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  })
})

test('a joiner that failed to save the answer repeats a ticket of one use, and keeps its records', async () => {
  const [founder, joiner] = await twoNodes()
  await Promise.all([put(founder, 'a'), put(joiner, 'b')])
  const ticket = await founder.invite()
  vi.spyOn(joiner.membership, 'enter').mockRejectedValueOnce(new Error('crashed'))
  await expect(joiner.join(ticket)).rejects.toThrow('crashed')
  expect(await joiner.join(ticket)).toMatchObject({ alreadyMember: false })
  expect(await joiner.join(ticket)).toMatchObject({ alreadyMember: true })
  expect(await joiner.sync({ address: addressOf(founder) })).toMatchObject({ recordsSent: 1, recordsReceived: 1 })
})
