import { afterEach, describe, expect, test } from 'vitest'
import { JoinRefusal } from '../../src/membership/admission.js'
import { isName, nameFromHost } from '../../src/membership/names.js'
import { closeAll } from '../support/pair.js'
import { confined, founderAndAdmins, meet, Peer } from './cluster.js'

afterEach(closeAll)

describe('a joiner is refused', () => {
  const writing = (...write: string[]) => ({ access: { write, read: [] } })
  const cases: [string, (founder: Peer) => unknown, string, object?][] = [
    ["another's name", () => {}, 'pump'],
    ["the founder's name", () => {}, 'founder'],
    ["a revoked member's name", (founder) => founder.revoke('pump'), 'pump'],
    ['a former name', (founder) => founder.grant('pump', { name: 'well' }), 'pump'],
    [
      'a name that opens a collection which a list names',
      (founder) => founder.admit('old', { access: { role: 'writer', collections: ['readings/north'] } }),
      'north',
    ],
    [
      'a name that opens a collection which a member has lost',
      (founder) => [founder.admit('old', writing('readings/north', 'x/*')), founder.grant('old', writing('x/*'))],
      'north',
    ],
    [
      "a name that opens what another's name opens",
      (founder) => founder.admit('tank', writing('readings/{name}-log')),
      'tank-log',
    ],
    ['a name that opens all below a prefix', () => {}, 'readings', writing('{name}/*')],
    [
      'a name that opens what its own ticket only reads',
      () => {},
      'shared',
      { access: { write: ['x/{name}'], read: ['x/shared'] } },
    ],
    ['a name that makes too long a collection', () => {}, 'n'.repeat(63), writing(`${'x'.repeat(70)}/{name}`)],
    ['a pattern for a name', () => {}, '*'],
    ['a path for a name', () => {}, 'pump/x'],
    ['no name where its rights need one', () => {}, ''],
  ]

  test.each(cases)('%s', (_, prepare, name, terms = {}) => {
    const founder = new Peer('founder')
    founder.admit('pump')
    prepare(founder)
    const before = founder.roster.digest
    expect(founder.admit('joiner', terms, { name })).toEqual({ refusal: JoinRefusal.nameTaken })
    expect(founder.roster.digest).toBe(before)
  })
})

test("a hub's wide pattern stands in no name's way, and a default name that is taken gets a suffix", () => {
  const founder = new Peer('founder')
  founder.admit('hub', { access: { write: ['readings/*', 'config/*'], read: [] } })
  for (const label of ['one', 'two']) founder.admit(label, {}, { name: 'pi', nameIsDefault: true })
  expect(founder.writes('one')).toEqual(['readings/pi'])
  expect(founder.writes('two')).toEqual([expect.stringMatching(/^readings\/pi-[0-9a-f]{6}$/)])
})

test('a ticket that fixes a name moves it to the joiner, and it does not go back', () => {
  const founder = new Peer('founder')
  founder.admit('pump')
  founder.admit('spare', { name: 'pump' })
  expect([founder.writes('pump'), founder.writes('spare')]).toEqual([[], ['readings/pump']])
  founder.revoke('spare')
  expect(founder.writes('pump')).toEqual([])
  expect(() => founder.admit('third', { name: 'pump', uses: 2 })).toThrow(/only one use/)
})

test('of two members that cut-off admins gave one name, all nodes pick the same', () => {
  const { founder, a, b } = founderAndAdmins()
  const partner = founder.enrol('partner', { access: { write: [], read: ['readings/*'] } })
  a.admit('one', {}, { name: 'pump' })
  b.admit('two', {}, { name: 'pump' })
  b.tell(partner)
  a.tell(founder)
  meet(founder, a, b, partner)
  const views = [founder, a, b, partner].map((peer) => [peer.writes('one'), peer.writes('two')])
  expect(views[0].flat()).toEqual(['readings/pump'])
  expect(views).toEqual(views.map(() => views[0]))
})

test('a name that lost to a change made at the same time is still kept from others', () => {
  const { a, b } = founderAndAdmins()
  a.admit('pump')
  meet(a, b)
  a.grant('pump', { name: 'well' })
  b.revoke('pump')
  meet(a, b)
  expect(b.admit('joiner', {}, { name: 'well' })).toEqual({ refusal: JoinRefusal.nameTaken })
})

test.each(['', 'Pump', '-pump', '.pump', 'a/b', '*', '{name}', 'a b', 'pump\n', 'é', 'n'.repeat(64)])(
  'the name %j gets a clear error',
  (name) => {
    const founder = new Peer('founder')
    const error = expect.objectContaining({ code: 'INVALID_INPUT', message: expect.stringMatching(/cannot be a name/) })
    expect(() => founder.admit('pump', { name })).toThrow(error)
    expect(() => founder.grant('founder', { name })).toThrow(error)
    expect(founder.roster.isUpgraded).toBe(false)
    expect(isName(nameFromHost(name))).toBe(true)
  },
)

test('a bad pattern gets a clear error, and upgrades nothing', () => {
  const founder = new Peer('founder')
  const invite = (write: string[]) => () => founder.admit('pump', { access: { ...confined, write } })
  for (const pattern of ['a*', '*/a', 'a/*/b', 'a/**']) expect(invite([pattern])).toThrow(/"\*" stands alone/)
  for (const pattern of ['a/{id}', 'a/{name', 'a/{Name}']) expect(invite([pattern])).toThrow(/only placeholder/)
  expect(invite([''])).toThrow(/collection/)
  expect(invite(Array.from({ length: 1025 }, (_, i) => `c${i}`))).toThrow(/at most 1024/)
  expect(() => founder.admit('pump', { access: { write: [], read: [] } })).toThrow(/at least one pattern/)
  expect(founder.roster.isUpgraded).toBe(false)
})
