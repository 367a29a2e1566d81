import fc from 'fast-check'
import { afterEach, describe, expect, test } from 'vitest'
import { JoinRefusal } from '../../src/membership/admission.js'
import { blankGrant } from '../../src/membership/notices.js'
import { includes } from '../../src/membership/rights.js'
import { PeelsyncError } from '../../src/model/errors.js'
import { seeded } from '../model/arbitraries.js'
import { closeAll, Replica } from '../support/pair.js'
import { confined, founderAndAdmins, idOf, meet } from './cluster.js'

afterEach(closeAll)

const wide = { access: { write: ['readings/*'], read: ['config/*', 'firmware'] } }
const narrow = { access: confined }
const highest = Number.MAX_SAFE_INTEGER

/** The admin `a` has admitted the member `pump`, and all three know it. */
function withPump(terms = narrow) {
  const admins = founderAndAdmins()
  admins.a.admit('pump', terms)
  meet(...Object.values(admins))
  return admins
}

test('a revocation beats any number of changes made at the same time, and a readmission beats it', () => {
  const { a, b } = withPump()
  for (const change of [wide, narrow, wide]) a.grant('pump', change)
  b.revoke('pump')
  meet(a, b)
  expect([a.writes('pump'), b.writes('pump')]).toEqual([undefined, undefined])
  expect(b.grantOf('pump').reach.write.patterns).toEqual(['readings/*'])
  a.grant('pump', narrow)
  meet(a, b)
  expect(b.writes('pump')).toEqual(['readings/pump'])
})

describe('an admin', () => {
  test('is refused whatever touches an admin or the founder', () => {
    const { a } = withPump()
    const before = a.roster.digest
    const refused = expect.objectContaining({ code: 'NOT_ALLOWED' })
    for (const label of ['founder', 'a', 'b']) {
      expect(() => a.revoke(label)).toThrow(refused)
      expect(() => a.grant(label, narrow)).toThrow(refused)
      expect(() => a.grant(label, { name: 'other' })).toThrow(refused)
      expect(() => a.admit('joiner', { name: label })).toThrow(refused)
    }
    expect(() => a.grant('pump', { admin: true })).toThrow(refused)
    expect(() => a.admit('joiner', { admin: true })).toThrow(refused)
    expect(a.admit('b')).toEqual({ refusal: JoinRefusal.formerAdmin })
    expect(a.roster.digest).toBe(before)
  })

  test('changes nothing by signing it all the same', () => {
    const { founder, a, b } = withPump()
    const out = { access: undefined, admin: false, term: highest, serial: highest }
    const lies = [
      ...['founder', 'b'].flatMap((label) => [a.sign(label, out), a.sign(label, { ...out, wasAdmin: true })]),
      a.sign('pump', { admin: true, serial: 9 }),
      a.sign('pump', { ...wide, era: 1 }),
    ]
    for (const peer of [founder, b]) {
      const before = peer.roster.digest
      peer.hear(lies, a)
      expect(peer.roster.digest).toBe(before)
    }
  })

  test("cannot give away an admin's name by signing a better claim", () => {
    const { founder, a } = withPump()
    const names = ['founder', 'b'].map((name) => ({ name, rank: 9 }))
    founder.hear([a.sign('pump', { names, serial: 9 })], a)
    expect(['founder', 'b', 'pump'].map((label) => founder.roster.nameOf(idOf(label)))).toEqual([
      'founder',
      'b',
      undefined,
    ])
  })

  test('cannot put a member beyond reach by signing the highest numbers', () => {
    const { founder, a, b } = withPump()
    const stuck = { term: highest, serial: highest, amendment: highest }
    founder.hear([a.sign('pump', { ...wide, ...stuck }), a.sign('pump', { access: { write: ['x'], read: [] } })], a)
    expect(() => founder.grant('pump', narrow)).toThrow(/highest number/)
    founder.revoke('a')
    founder.revoke('pump')
    founder.grant('pump', narrow)
    meet(founder, b)
    expect(b.writes('pump')).toEqual(['readings/pump'])
  })
})

test("the founder gives an admin's name only to another admin", () => {
  const { founder } = withPump()
  expect(() => founder.admit('spare', { name: 'a' })).toThrow(/is an admin's/)
  founder.admit('spare', { name: 'a', admin: true })
  expect(['a', 'spare'].map((label) => founder.roster.nameOf(idOf(label)))).toEqual([undefined, 'a'])
})

test('a member that is no admin cannot grant, and nobody takes what it signs', () => {
  const { founder } = withPump()
  const device = founder.enrol('device')
  expect(() => device.admit('joiner')).toThrow(/Only the cluster's founder and its admins/)
  founder.hear([device.sign('device', { ...wide, serial: 9 })], device)
  expect(founder.writes('device')).toEqual(['readings/device'])
})

describe.each(['revoked', 'demoted'])('once an admin is %s,', (how) => {
  const remove = (founder) => (how === 'revoked' ? founder.revoke('a') : founder.grant('a', narrow))

  test('its devices stay in at every step of the news', () => {
    const { founder, b } = withPump()
    remove(founder)
    for (const notice of founder.noticesFor(b)) {
      b.hear([notice], founder)
      expect(b.writes('pump')).toEqual(['readings/pump'])
    }
    expect(b.grantOf('a').admin).toBe(false)
  })

  test.each(['before', 'after'])('its later grants are void, if another admin heard them %s the removal', (when) => {
    const { founder, a, b } = withPump()
    remove(founder)
    for (const change of [narrow, wide]) a.grant('pump', change)
    a.admit('planted')
    if (when === 'after') founder.tell(b)
    a.tell(b)
    meet(founder, b)
    for (const peer of [founder, b]) {
      expect([peer.writes('pump'), peer.writes('planted')]).toEqual([['readings/pump'], undefined])
    }
    expect(b.roster.digest).toBe(founder.roster.digest)
    expect(() => b.grant('planted', { name: 'other' })).toThrow(/give its rights too/)
  })

  test('a grant that it narrowed does not come back, until an admin grants anew', () => {
    const { founder, a, b } = withPump(wide)
    const old = a.grantOf('pump').bytes
    for (const write of [['readings/a', 'x/*'], ['readings/{name}']]) a.grant('pump', { access: { write, read: [] } })
    a.tell(b)
    remove(founder)
    meet(founder, b)
    b.hear([old], a)
    expect([founder.writes('pump'), b.writes('pump')]).toEqual([undefined, undefined])
    founder.grant('pump', narrow)
    meet(founder, b)
    expect(b.writes('pump')).toEqual(['readings/pump'])
  })

  test('a device that it moved sideways keeps only what both grants allow', () => {
    const { founder, a } = withPump()
    remove(founder)
    a.grant('pump', { access: { write: ['other/*'], read: ['readings/*', 'firmware'] } })
    a.tell(founder)
    expect(founder.grantOf('pump').access).toEqual({ write: [], read: ['readings/{name}', 'firmware'] })
  })

  test('its void grant does not hide from the next revocation whom the member could fool', () => {
    const { founder, a } = withPump()
    remove(founder)
    founder.grant('pump', wide)
    for (const write of [['x/*'], ['y/*']]) a.grant('pump', { access: { write, read: [] } })
    a.tell(founder)
    expect(founder.writes('pump')).toBeUndefined()
    expect(founder.grantOf('pump').reach.write.covers('readings/well')).toBe(true)
  })

  test('its revocations stand against members from before, but not against a readmission or a newcomer', () => {
    const { founder, a, b } = withPump()
    remove(founder)
    founder.admit('new')
    a.revoke('pump')
    a.tell(founder)
    expect(founder.writes('pump')).toBeUndefined()
    meet(founder, b)
    b.grant('pump', narrow)
    const out = (era: number) => ({ ...blankGrant, protocol: 2, era, term: highest })
    const lies = ['pump', 'new'].flatMap((label) => [0, 1, 2].map((era) => a.sign(label, out(era))))
    for (const peer of [founder, b]) peer.hear(lies, a)
    meet(founder, b)
    expect([founder.writes('pump'), founder.writes('new')]).toEqual([['readings/pump'], ['readings/new']])
  })

  test('it takes no name from a member, and frees none', () => {
    const { founder, a, b } = withPump()
    remove(founder)
    founder.admit('new')
    const claim = { ...blankGrant, protocol: 2, term: 1, names: [{ name: 'new', rank: highest }] }
    founder.hear([a.sign('x', claim), a.sign('y', { ...claim, ...narrow }), a.sign('pump', claim)], a)
    founder.grant('y', { access: { write: ['y/*'], read: [] } })
    meet(founder, b)
    expect(b.writes('new')).toEqual(['readings/new'])
    expect(b.admit('joiner', {}, { name: 'pump' })).toEqual({ refusal: JoinRefusal.nameTaken })
  })
})

test('admins that act on partial knowledge end with the same standings, whatever the order of the news', () => {
  const replicas = ['founder', 'a', 'b'].map((name) => new Replica(name))
  const devices = ['d0', 'd1', 'd2']
  const names = fc.constantFrom('pump', 'well', 'tank')
  const step = fc.record({
    kind: fc.constantFrom('admit', 'replace', 'grant', 'grant', 'rename', 'revoke', 'tell', 'tell', 'office', 'office'),
    actor: fc.nat(2),
    other: fc.nat(2),
    name: names,
    terms: fc.constantFrom(narrow, wide, { access: { write: ['logs/{name}/*'], read: ['readings/{name}'] } }),
    count: fc.nat(12),
  })
  let [contests, voids] = [0, 0]
  const property = fc.property(fc.array(step, { minLength: 10, maxLength: 30 }), (steps) => {
    const peers = Object.values(founderAndAdmins(replicas))
    const [founder] = peers
    founder.roster.changed.listen(({ notices }) => {
      voids += notices.filter((one) => one.kind === 'grant' && founder.roster.isOrphan(one)).length
    })
    for (const [i, label] of devices.entries()) peers[i].admit(label)
    meet(...peers)
    for (const { kind, actor, other, name, terms, count } of steps) {
      const [peer, device, admin] = [peers[actor], devices[other], 'ab'[other % 2]]
      const acts = {
        admit: () => peer.admit(device, terms, { name }),
        replace: () => peer.admit(device, { ...terms, name }),
        grant: () => peer.grant(device, terms),
        rename: () => peer.grant(device, { name }),
        revoke: () => peer.revoke(device),
        // A link can end after any notice.
        tell: () => peers[other].hear(peer.noticesFor(peers[other]).slice(0, count), peer),
        office: () =>
          actor === 0 ? founder.revoke(admin) : founder.grant(admin, actor === 1 ? narrow : { admin: true }),
      }
      try {
        acts[kind]()
      } catch (error) {
        if (!(error instanceof PeelsyncError) || !['NOT_ALLOWED', 'INVALID_INPUT'].includes(error.code)) throw error
      }
    }
    const admins = peers.filter(({ label }) => founder.grantOf(label).admin)
    const held = admins
      .filter(({ membership }) => membership.isAdmin)
      .flatMap((peer) => devices.map((label) => peer.grantOf(label)))
    // What a removed admin has signed gets round through its devices.
    for (const [i, peer] of peers.entries()) if (!admins.includes(peer)) peer.tell(admins[i % admins.length])
    meet(...admins)
    const views = admins.map(({ roster }) => [
      roster.digest,
      ...devices.map((label) => roster.standingOf(idOf(label))).map((one) => [one!.access, one!.name]),
    ])
    expect(views).toEqual(views.map(() => views[0]))
    const { roster } = founder
    for (const grant of held) {
      const last = roster.grantOf(grant.peerId)!
      expect(includes(last.reach, grant.rights)).toBe(true)
      if (grant.access === undefined && last.era === grant.era && last.term === grant.term)
        expect(last.access).toBeUndefined()
      contests += roster.rivalsOf(last).length
    }
  })
  fc.assert(property, { ...seeded, numRuns: 40 })
  expect(Math.min(contests, voids)).toBeGreaterThan(0)
})
