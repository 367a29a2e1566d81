import { expect, test } from 'vitest'
import { describeMember, describeMembers } from '../../../src/cli/print/members-report.js'
import type { Member } from '../../../src/index.js'

const now = Date.UTC(2026, 0, 1)
const device = (name: string | null, fields: Partial<Member> = {}): Member => ({
  peerId: '12D3KooW'.padEnd(52, 'x'),
  name,
  admin: false,
  write: [`readings/${name}`],
  read: [],
  role: 'writer',
  revoked: false,
  collections: [`readings/${name}`],
  addresses: [],
  relay: false,
  self: false,
  founder: false,
  connected: true,
  missing: false,
  lastSeen: now,
  lastInSync: now,
  linkEnded: null,
  release: '0.2.0',
  protocol: 2,
  clockSkewMs: 20,
  ...fields,
})
const cellsOf = (line: string) => line.split(/ {2,}/)

test('2,000 rows are in order, and neither a peer id nor a long reason widens them', () => {
  const away = { connected: false, missing: true, lastSeen: now - 7_200_000, lastInSync: null, clockSkewMs: -180_000 }
  const members = Array.from({ length: 1999 }, (_, i) => device(`pump-${2000 - i}`))
  members.push(device(null), device('pump-1', { ...away, linkEnded: 'why '.repeat(100) }))
  const lines = describeMembers(members, now)

  expect(lines.slice(1, 2001).map((line) => cellsOf(line)[0])).toEqual(
    Array.from({ length: 2000 }, (_, i) => `pump-${i + 1}`),
  )
  expect(cellsOf(lines[1])).toEqual([
    'pump-1',
    'missing',
    '2h ago',
    '-',
    '0.2.0',
    '3m behind',
    expect.stringMatching(/^why .*…$/),
    'writes readings/pump-1',
  ])
  expect(Math.max(...lines.slice(0, 2001).map((line) => line.length))).toBeLessThan(140)
  expect(lines.slice(-4).map((line) => cellsOf(line)[0])).toEqual([
    'Peer id',
    members[1999].peerId,
    '',
    '2,001 members: 2,000 linked, 1 missing.',
  ])
})

test("a peer's text cannot act on the terminal", () => {
  const nasty = 'a\u001b[2J\u202e\n'
  const member = device('pump', { release: nasty, linkEnded: nasty, write: [nasty], read: [nasty], addresses: [nasty] })
  for (const lines of [describeMembers([member], now), describeMember(member, now)]) {
    expect(lines.join('')).not.toMatch(/[\p{Cc}\u202e]/u)
    expect(lines.join('')).toContain('a\\u001b[2J')
  }
})
