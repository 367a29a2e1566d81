import fc from 'fast-check'
import { afterEach, expect, test } from 'vitest'
import { Notice, Statement } from '../../src/membership/documents.generated.js'
import { peerIdOf } from '../../src/membership/keys.js'
import { openNotice } from '../../src/membership/notices.js'
import { firstCard, firstGrant } from '../support/notices.js'
import { clearNotices, Roster } from '../../src/membership/roster.js'
import { seeded } from '../model/arbitraries.js'
import { keyOf } from '../support/memory-member.js'
import { closeAll, Replica } from '../support/pair.js'

afterEach(closeAll)

const [root, member] = [keyOf(2), keyOf(3)]
const card = (serial: number) =>
  firstCard(member, root.publicKey, serial, { addresses: [`/memory/${serial}`], subscriptions: [], relay: false })

test('the newest grant holds, and of two as new the revocation, in any order and after a restart', () => {
  const { db } = new Replica('a')
  const grants = [1, 2].flatMap((serial) =>
    (['writer', 'reader', undefined] as const).map((role) => ({
      serial,
      role,
      bytes: firstGrant(root, member.publicKey, serial, role, []),
    })),
  )
  const property = fc.property(fc.shuffledSubarray(grants, { minLength: 1 }), (some) => {
    const [forwards, backwards] = [some, some.toReversed()].map((order) => {
      clearNotices(db)
      const roster = new Roster(db, root.publicKey)
      roster.accept([...order.map(({ bytes }) => bytes), card(2), card(1)])
      return roster
    })
    const newest = some.filter(({ serial }) => some.every((other) => other.serial <= serial))
    const isMember = newest.every(({ role }) => role !== undefined)
    expect(forwards.isMember(peerIdOf(member.publicKey))).toBe(isMember)
    expect(forwards.cardOf(peerIdOf(member.publicKey))?.serial).toBe(isMember ? 2 : undefined)
    expect([backwards.digest, new Roster(db, root.publicKey).digest]).toEqual([forwards.digest, forwards.digest])
  })
  fc.assert(property, { ...seeded, numRuns: 30 })
})

test('a notice that was altered, or is from another cluster, is refused', () => {
  const { statement, signature } = Notice.decode(firstGrant(root, member.publicKey, 1, 'reader', []))
  const promoted = Statement.encode({ ...Statement.decode(statement), grant: { role: 1, collections: [] } })
  expect(() => openNotice(Notice.encode({ statement: promoted, signature }), root.publicKey)).toThrow(/wrong signature/)
  expect(() => openNotice(card(1), keyOf(4).publicKey)).toThrow(/another cluster/)
})
