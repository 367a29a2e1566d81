import { describe, expect, it } from 'vitest'
import { Authority } from '../../../src/membership/authority.js'
import { PeerOrigin } from '../../../src/store/commit/origin.js'
import { importing, receiving, writing } from '../../../src/store/commit/proposals.js'
import { dropSent, endOutbox, nextParcel, noteSent } from '../../../src/store/forgetting/outbox.js'
import { DotKind } from '../../../src/store/tables/dots.js'
import { sum } from '../load.js'
import type { SimNode } from '../node.js'
import { hours, minutes, seconds } from '../timeline.js'
import { days, tell } from './story.js'

const years = 365 * days
const setAside = ({ running: { store } }: SimNode) => store.history.dropped.after(0, 100).map(({ key }) => key)

describe('tombstones', () => {
  it('stay for good without a policy, and until they are old with one', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.put(a, 'k', null)
      await story.world.run(hours)
      expect([story.versions(a), story.versions(b)]).toEqual([1, 1])
      story.retain({ keepDeletesMs: 2 * hours })
      expect(await story.untilAllHold(0, 2 * hours)).toSatisfy((ms: number) => ms > 59 * minutes && ms < 61 * minutes)
    }))

  it('protect a node that joins once the whole collection is forgotten, from a node that slept', () =>
    tell([{}, {}, {}], async (story, a, late, fresh) => {
      await story.stop(fresh)
      story.retain({ keepDeletesMs: minutes })
      await story.put(a, 'deleted', 'old')
      await story.untilAllHold(1, minutes, [a, late])
      await story.stop(late)
      await story.put(a, 'deleted', null)
      await story.untilAllHold(0, 5 * minutes, [a])
      await story.world.run(hours)
      fresh.start()
      await story.world.run(10 * minutes)
      await story.stop(a)
      late.start()
      await story.untilAllHold(0, hours, [late, fresh])
      expect([setAside(late), setAside(fresh)]).toEqual([['deleted'], []])
    }))

  it('leave a node that returns a year late with its own new writes, and nothing that was deleted', () =>
    tell([{}, {}, {}], async (story, a, b, late) => {
      story.retain({ keepDeletesMs: minutes })
      for (const key of ['deleted', 'kept', 'rewritten']) await story.put(a, key, 'old')
      await story.untilAllHold(3)
      await story.stop(late)
      for (const key of ['deleted', 'rewritten']) await story.put(b, key, null)
      await story.untilAllHold(1, 5 * minutes, [a, b])
      for (const node of [a, b]) await story.stop(node)
      await story.world.run(years)
      late.start()
      for (const key of ['rewritten', 'new']) await story.put(late, key, 'late')
      for (const node of [a, b]) node.start()
      await story.untilAllHold(3)
      for (const node of story.nodes) {
        expect(['deleted', 'kept', 'rewritten', 'new'].map((key) => story.values(node, key))).toEqual([
          [],
          ['old'],
          ['late'],
          ['late'],
        ])
      }
      expect(setAside(late)).toEqual(['deleted'])
      await story.world.run(5 * minutes)
      expect(setAside(late)).toEqual([])
    }))

  it('take the baselines that they replaced with them, and no others', () =>
    tell([{}, {}], async (story, a, b) => {
      const entries = ['x', 'y'].map((key) => ({ key, value: Buffer.from('file') }))
      const load = () =>
        story.world.finish(
          a.running.store.commit('default', () => importing(entries, true)),
          minutes,
        )
      story.retain({ keepDeletesMs: minutes })
      await story.world.run(seconds)
      await story.stop(b)
      await load()
      // This node has never heard of the baselines, so its horizon must not speak of them.
      b.start({ keepsLinks: false })
      story.world.network.partition([b.host])
      await story.put(b, 'other', null)
      await story.untilAllHold(0, 5 * minutes, [b])
      story.world.network.heal()
      b.running.mesh.start()
      await story.untilAllHold(2)
      await story.stop(b)
      await story.put(a, 'x', null)
      await story.untilAllHold(1, 5 * minutes, [a])
      b.start()
      await story.untilAllHold(1)
      expect(b.running.store.history.dropped.after(0, 10)).toMatchObject([{ key: 'x', untilMs: null }])
      await expect(load()).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
    }))

  it("go by an admin's rules after that admin is removed, and by no rule that it signs later", () =>
    tell([{}, { admin: true }, {}], async (story, founder, admin, member) => {
      const authorityOf = ({ running }: SimNode) => new Authority(running.membership, running.runtime)
      const stale = authorityOf(admin)
      stale.retain('*', { keepDeletesMs: days }, false)
      await story.world.run(seconds)
      story.world.network.partition([admin.host])
      authorityOf(founder).grant(admin.peerId, { access: { write: ['*'], read: [] } }, false)
      stale.retain('*', { maxAgeMs: seconds }, false)
      await story.world.run(seconds)
      story.world.network.heal()
      await story.world.run(5 * minutes)
      for (const { running } of [founder, admin, member])
        expect(running.membership.roster.retention.of('default')).toEqual({ keepDeletesMs: days, maxAgeMs: Infinity })
    }))
})

describe('a push', () => {
  it('vouches for no time that it shares with a burst', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.put(a, 'first', 'v')
      await story.untilAllHold(1)
      const burst = Array.from({ length: 300 }, (_, i) => ({ key: `burst/${i}`, value: Buffer.from('v') }))
      const commits = [[{ key: 'small', value: Buffer.from('v') }], burst].map((writes) =>
        a.running.store.commit('default', () => writing(writes)),
      )
      const judged: number[] = []
      b.running.store.committed.listen(() => {
        judged.push(story.versions(b))
        story.world.monitor.guard(() => story.oracle.checkSeen(b, new Set()))
      })
      await story.world.finish(Promise.all(commits), minutes)
      await story.untilAllHold(302)
      expect(judged[0]).toBe(2)
    }))
})

describe('lifetimes', () => {
  it('go on from what is left of them at a node that gets the value late', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.stop(b)
      await story.put(a, 'k', 'v', hours)
      await story.world.run(50 * minutes)
      b.start()
      await story.world.run(9 * minutes)
      expect(story.values(b, 'k')).toEqual(['v'])
      await story.world.run(61 * seconds)
      expect([story.values(a, 'k'), story.values(b, 'k')]).toEqual([[], []])
      await story.untilAllHold(0, 10 * seconds)
    }))

  it('are hidden by a clock that is ten years ahead, until a peer shows it to be right again', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.put(a, 'k', 'v', days)
      await story.untilAllHold(1)
      await story.stop(b)
      b.wallClockErrorMs = 10 * years
      b.start()
      await story.world.run(hours)
      expect([story.values(a, 'k'), story.values(b, 'k'), story.versions(b)]).toEqual([['v'], [], 1])
      b.wallClockErrorMs = 0
      await story.world.run(minutes)
      expect(story.values(b, 'k')).toEqual(['v'])
      expect(await story.untilAllHold(0, days)).toBeGreaterThan(22 * hours)
    }))

  it('count the time that two nodes were off, once their clocks agree', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.put(a, 'k', 'v', days)
      await story.untilAllHold(1)
      for (const node of [a, b]) await story.stop(node)
      await story.world.run(2 * days)
      a.start()
      await story.world.run(hours)
      expect([story.values(a, 'k'), story.versions(a)]).toEqual([[], 1])
      b.start()
      await story.untilAllHold(0)
    }))

  it('are as long under max_age for a writer whose clock says 1970', () =>
    tell([{}, {}], async (story, _, b) => {
      story.retain({ maxAgeMs: hours })
      b.wallClockErrorMs = -60 * years
      await story.put(b, 'k', 'v')
      await story.untilAllHold(1)
      expect(await story.untilAllHold(0, 2 * hours)).toSatisfy((ms: number) => ms > 59 * minutes && ms < 65 * minutes)
    }))

  it('keep the tables flat under steady writes', () =>
    tell([{}, {}, { role: 'reader' }], async (story, a, b, reader) => {
      story.retain({ maxAgeMs: minutes })
      const tables = ['versions', 'dots', 'departures', 'ledgers', 'deadlines', 'dropped']
      const rowsOf = ({ disk }: SimNode) =>
        sum(tables, (table) => disk.db.aggregate<[number]>(`SELECT count(*) FROM ${table}`)[0])
      const rows: number[] = []
      for (let second = 0; second < 600; second++) {
        await story.put(second % 2 === 0 ? a : b, `reading/${second}`, 'v')
        await story.world.run(seconds)
        if (second > 150) rows.push(rowsOf(reader), rowsOf(a))
      }
      expect(Math.max(...rows) / Math.min(...rows)).toBeLessThan(1.2)
    }))
})

describe('a store that has been rolled back', () => {
  it.each([
    ['right', 0],
    ['a day behind', -20 * hours],
    ['not set', -60 * years],
  ])('shows a conflict where both histories wrote a key, with a clock that is %s', (_, errorMs) =>
    tell([{}, {}], async (story, a, b) => {
      await story.put(b, 'k', 'first')
      await story.untilAllHold(1)
      await story.stop(b)
      b.backUp()
      b.start()
      await story.world.run(minutes)
      await story.write(
        b,
        ['k', 'only before'].map((key) => ({ key, value: Buffer.from('before') })),
      )
      await story.untilAllHold(2)
      for (const node of [a, b]) await story.stop(node)
      story.oracle.noteFork(b, 0)
      b.disk.rollBack(false)
      b.wallClockErrorMs = errorMs
      // Each write is in a run of its own, as with commands and no daemon.
      for (const key of ['k', 'only after']) {
        b.start()
        await story.put(b, key, 'after')
        await story.stop(b)
      }
      for (const node of [a, b]) node.start()
      await story.untilAllHold(4)
      for (const node of [a, b]) {
        expect(['k', 'only before', 'only after'].map((key) => story.values(node, key))).toEqual([
          ['after', 'before'],
          ['before'],
          ['after'],
        ])
      }
    }),
  )

  it('does not write again what was deleted since its backup', () =>
    tell([{}, {}], async (story, a, b) => {
      await story.stop(a)
      await story.put(b, 'k', 'v')
      b.backUp()
      a.start()
      await story.world.run(minutes)
      await story.put(b, 'k', null)
      await story.world.run(minutes)
      await story.stop(b)
      story.oracle.noteFork(b, 0)
      story.oracle.forgive(b)
      b.disk.rollBack(false)
      b.start()
      await story.world.run(minutes)
      expect([story.values(a, 'k'), story.values(b, 'k'), story.versions(b)]).toEqual([[], [], 1])
      expect(b.running.store.writers.ids.shared).toHaveLength(1)
    }))
})

describe('an outbox', () => {
  const manyParcels = (prefix: string) =>
    Array.from({ length: 200 }, (_, i) => ({ key: `${prefix}${i}`, value: Buffer.alloc(500) }))

  it('vouches for its last write, though a value has expired after it', () =>
    tell([{}, { sendOnly: ['*'] }], async (story, hub, sensor) => {
      story.world.network.partition([hub.host])
      await story.put(sensor, 'brief', 'v', seconds)
      await story.world.run(10 * seconds)
      const { stretches } = nextParcel({ store: sensor.running.store, name: 'default' }, 10_000)
      const [{ version }] = sensor.running.store.records.ofKey(sensor.running.store.collection('default'), 'brief')
      expect(stretches).toEqual([{ writer: version.author, after: 0, through: version.clock[0].time }])
    }))

  it('keeps its writes until a hub has them, and downloads nothing', () =>
    tell(
      [{}, { sendOnly: ['*'] }, { sendOnly: ['*'] }, { role: 'reader' }],
      async (story, hub, sensor, other, reader) => {
        await story.put(hub, 'from the hub', 'v')
        await story.untilAllHold(1, minutes, [reader])
        await story.stop(hub)
        await story.put(sensor, 'k', 'v')
        await story.world.run(hours)
        expect([story.versions(sensor), story.versions(other), sensor.running.store.deliveries.total]).toEqual([
          1, 0, 1,
        ])
        hub.start()
        await story.untilAllHold(2, 10 * minutes, [hub, reader])
        await story.untilAllHold(0, minutes, [sensor, other])
        expect(sensor.running.store.deliveries.total).toBe(0)
      },
    ))

  it('lets two hubs that each get a part forget its deletes', () =>
    tell([{}, {}, { sendOnly: ['*'] }], async (story, first, second, sensor) => {
      for (let i = 0; i < 150; i++) {
        story.world.network.partition([(i % 2 === 0 ? first : second).host])
        await story.put(sensor, `k${i}`, null)
        await story.world.until('it is delivered', hours, () => sensor.running.store.deliveries.total === 0)
        story.world.network.heal()
        await story.untilAllHold(i + 1, hours, [first, second])
      }
      story.retain({ keepDeletesMs: seconds })
      await story.untilAllHold(0)
      expect(first.running.store.history.dots.anyIn(1, DotKind.tombstone)).toBe(false)
    }))

  it('ends a stretch only at a time that it has issued, which no peer takes for a rollback', () =>
    tell([{}, { sendOnly: ['*'] }], async (story, hub, sensor) => {
      story.world.network.partition([hub.host])
      const { store } = sensor.running
      const ends = () => nextParcel({ store, name: 'default' }, 10_000).stretches.map(({ through }) => through)
      await story.put(sensor, 'first', 'v')
      const [firstTime] = ends()
      await story.world.run(seconds)
      await story.write(sensor, manyParcels('k'))
      expect(ends()).toEqual([firstTime])
    }))

  it('vouches for no batch of which it has dropped a part, when it becomes a whole collection again', () =>
    tell([{}, { sendOnly: ['*'] }], async (story, hub, sensor) => {
      story.world.network.partition([hub.host])
      await story.write(sensor, manyParcels('k'))
      const { store } = sensor.running
      const place = { store, name: 'default' }
      const parcel = nextParcel(place, 10_000)
      const taking = () => receiving(parcel.versions.map(({ version }) => version))
      await story.world.finish(hub.running.store.commit('default', taking, new PeerOrigin(sensor.peerId)), minutes)
      noteSent(place, parcel, 0)
      await story.world.finish(dropSent(store.forgetter.subject('default'), 0), minutes)
      expect(story.versions(sensor)).toBeLessThan(200)
      await story.world.finish(endOutbox(place), minutes)
      const [{ version }] = store.records.ofKey(store.collection('default'), 'k99')
      const { ledger } = store.history.bookOf(store.collection('default'))
      expect(ledger.of(version.clock[0].writer)).toMatchObject({ seen: 0, stretches: [] })
    }))
})
