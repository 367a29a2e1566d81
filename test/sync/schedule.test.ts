import { expect, test } from 'vitest'
import { dueAtMs, type ScheduleEvent, startSchedule, step } from '../../src/sync/schedule.js'

const heartbeatMs = 25_000

function eventOf(words: string): ScheduleEvent {
  const [, withinMs] = /^needed within (\d+)$/.exec(words) ?? []
  if (withinMs !== undefined) return { kind: 'needed', withinMs: Number(withinMs) }
  if (words === 'matched') return { kind: words, restMs: 65_000 }
  if (words === 'peer agrees' || words === 'peer differs') return { kind: 'compared', agrees: words === 'peer agrees' }
  return (words === 'confirmed' ? { kind: words, agrees: false } : { kind: words }) as ScheduleEvent
}

/**
 * A transcript has a line for each event, as `TIME event`, and for each action, as `TIME > action`. `A..B/STEP` repeats
 * an event. The events are played with the longest jitter, and the actions must be exactly those that are listed.
 */
function expectTranscript(transcript: string, { shows = /./ } = {}) {
  const lines = transcript.trim().split(/\s*\n\s*/)
  const events = lines
    .filter((line) => !line.includes('>'))
    .flatMap((line) => {
      const [, from, to = from, every = '1', words] = /^(\d+)(?:\.\.(\d+)\/(\d+))? (.+)$/.exec(line)!
      const count = Math.floor((Number(to) - Number(from)) / Number(every)) + 1
      return Array.from({ length: count }, (_, i) => ({ atMs: Number(from) + i * Number(every), words }))
    })
    .sort((a, b) => a.atMs - b.atMs)
  const seen: string[] = []
  let schedule = startSchedule({ nowMs: 0, heartbeatMs, random: 1 })
  let agrees = false
  const play = (event: ScheduleEvent, nowMs: number) => {
    const stepped = step(schedule, event, { nowMs, heartbeatMs, random: 1 })
    schedule = stepped.schedule
    seen.push(...stepped.actions.filter((action) => shows.test(action)).map((action) => `${nowMs} > ${action}`))
  }
  for (const { atMs, words } of events) {
    for (let due = dueAtMs(schedule, heartbeatMs); due < atMs; due = dueAtMs(schedule, heartbeatMs)) {
      play({ kind: 'tick', agrees }, due)
    }
    if (words.startsWith('peer') || words === 'caught up') agrees = words !== 'peer differs'
    if (words !== 'end' && words !== 'caught up') play(eventOf(words), atMs)
  }
  expect(seen).toEqual(lines.filter((line) => line.includes('>')))
}

test('an idle link only keeps its heartbeat', () =>
  expectTranscript(`
    25000 > heartbeat
    25010 peer agrees
    50000 > heartbeat
    60000 end`))

test('a receipt puts the heartbeat off, until something changes', () =>
  expectTranscript(`
    1000..121000/60000 matched
    186000 > heartbeat
    200000 matched
    210000 changed
    210300 > check
    235000 > heartbeat
    240000 end`))

test('a run of changes is told once, after a pause', () =>
  expectTranscript(`
    100..500/100 changed
    800 > check
    5000 end`))

test('changes that never pause are told every three seconds', () =>
  expectTranscript(`
    0..9000/100 changed
    3000 > check
    6100 > check
    9000 end`))

test('a difference at rest opens an exchange', () =>
  expectTranscript(`
    1000 peer differs
    2500 > exchange
    9000 end`))

test('a difference that goes away opens none', () =>
  expectTranscript(`
    1000 peer differs
    2000 peer agrees
    5000 peer differs
    5200 caught up
    9000 end`))

test('a difference waits for a write that is spreading', () =>
  expectTranscript(`
    1000 changed
    1100 peer differs
    1300 > check
    5000 > exchange
    9000 end`))

test('under writes that never pause, a difference opens an exchange within a heartbeat', () =>
  expectTranscript(
    `
    0..30000/100 changed
    3000..30000/3000 peer differs
    24000 > exchange
    30000 end`,
    { shows: /exchange/ },
  ))

test('once live spreading has lost something, a difference is not waited out', () =>
  expectTranscript(
    `
    0..9000/100 changed
    2000 lost
    3000 peer differs
    4500 > exchange
    9000 end`,
    { shows: /exchange/ },
  ))

test('the soonest need counts, and needs during a round make one more', () =>
  expectTranscript(`
    0 needed within 250
    100 needed within 0
    100 > exchange
    200..900/100 needed within 0
    1000 confirmed
    1250 > exchange
    1500 confirmed
    1800 > check
    9000 end`))

test('failed rounds back off whatever is needed meanwhile, until the peer agrees', () =>
  expectTranscript(`
    0 needed within 0
    0 > exchange
    100 failed
    350 > exchange
    400 failed
    500 needed within 0
    600 download ended
    900 > exchange
    1000 failed
    1500 peer agrees
    3000 needed within 0
    3000 > exchange
    9000 end`))

test('a round that found the node busy goes on as soon as the other download ends', () =>
  expectTranscript(`
    0 needed within 0
    0 > exchange
    10 busy
    260 > exchange
    300 busy
    800 > exchange
    1000 busy
    1100 download ended
    1350 > exchange
    9000 end`))

test.each([
  ['busy', 8_000],
  ['failed', 60_000],
] as const)('the wait after a round that was %s is at most %i ms', (kind, mostMs) => {
  const moment = { nowMs: 0, heartbeatMs, random: 1 }
  let schedule = startSchedule(moment)
  for (let failures = 0; failures < 2000; failures++) schedule = step(schedule, { kind }, moment).schedule
  expect(schedule.roundAtMs).toBe(mostMs)
})
