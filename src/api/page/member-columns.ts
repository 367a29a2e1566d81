import { type Child, html } from './dom.js'
import { type LinkState, rankOf, toneOf } from './link-state.js'
import type { Member, Peer } from './shapes.js'
import { counted, literal, moment, named, number, shortId, size, span } from './text.js'

export interface Row {
  readonly member: Member
  readonly peer: Peer | undefined
  readonly state: LinkState
  /** Its place in the order of names. */
  readonly index: number
}

export interface Column {
  readonly heading: string
  /** Null is not known, and comes last in either direction. */
  readonly sortKey: (row: Row) => number | string | null
  readonly cell: (row: Row) => Child[]
}

const maxPatternsShown = 3
/** The measure includes the delay of the line, so less than this says nothing about the clock. */
const minSkewMs = 1000
/** One time for all that are there now, so that heartbeats do not shuffle the rows. */
const now = Number.MAX_SAFE_INTEGER
const never = 0

export const nameColumn: Column = { heading: 'Name', sortKey: ({ index }) => index, cell: nameCell }
export const linkColumn: Column = { heading: 'Link', sortKey: ({ state }) => rankOf(state), cell: linkCell }

export const columns: readonly Column[] = [
  nameColumn,
  linkColumn,
  timeColumn('Last seen', ({ member, peer }) => (peer?.connected ? now : member.lastSeen)),
  timeColumn('Last in sync', ({ member, state }) => (state === 'In sync' ? now : member.lastInSync)),
  {
    heading: 'Release',
    sortKey: ({ member }) => member.release,
    cell: ({ member }) => [literal(member.release ?? '')],
  },
  {
    heading: 'Clock skew',
    sortKey: ({ member: { clockSkewMs } }) => (clockSkewMs === null ? null : Math.abs(clockSkewMs)),
    cell: ({ member: { clockSkewMs } }) => [clockSkewMs !== null && skew(clockSkewMs)],
  },
  {
    heading: 'Last link ended',
    sortKey: ({ member }) => member.linkEnded,
    cell: ({ member, peer }) => [
      html('span', { class: peer?.connected ? 'off' : undefined }, literal(member.linkEnded ?? '')),
    ],
  },
  { heading: 'Rights', sortKey: ({ member }) => rightsText(member) || null, cell: ({ member }) => rightsCell(member) },
]

export function rightsText({ founder, admin, write, read }: Member): string {
  if (founder || admin) return founder ? 'Founder' : 'Admin'
  return [...write.map((one) => `write ${one}`), ...read.map((one) => `read ${one}`)].join(' ')
}

function timeColumn(heading: string, timeOf: (row: Row) => number | null): Column {
  const sortKey = (row: Row): number | null => (row.member.self ? null : (timeOf(row) ?? never))
  const told = (time: number): string => (time === now ? 'Now' : time === never ? 'Never' : moment(time))
  const cell = (row: Row): Child[] => {
    const time = sortKey(row)
    return [time !== null && told(time)]
  }
  return { heading, sortKey, cell }
}

function nameCell({ member }: Row): Child[] {
  const { name, peerId } = member
  return [named(member), name !== null && html('small', { title: peerId }, html('code', {}, shortId(peerId)))]
}

function linkCell({ member, peer, state }: Row): Child[] {
  const label = html('span', { class: `state ${toneOf(state)}`, title: peer?.error ?? undefined }, state)
  if (peer === undefined) return [label]
  const { connected, relayed, address, exchange, error } = peer
  const traffic = `↑ ${size(peer.sentBytes)} ↓ ${size(peer.receivedBytes)}${relayed ? ' · relayed' : ''}`
  const progress = exchange && `: ${number(exchange.records)} of about ${counted(exchange.expected, 'record')}`
  // Why a member cannot be reached mostly repeats why its link ended, which has a column of its own.
  const isNews = connected || member.linkEnded === null
  return [
    label,
    connected && html('small', { title: address ?? undefined }, traffic),
    exchange && html('small', {}, literal(exchange.collection), progress),
    error !== null && isNews && html('small', { class: connected ? 'bad' : 'off' }, literal(error)),
  ]
}

function skew(ms: number): string {
  return Math.abs(ms) < minSkewMs ? 'Under 1 s' : `${span(Math.abs(ms))} ${ms > 0 ? 'ahead' : 'behind'}`
}

function rightsCell(member: Member): Child[] {
  if (member.founder || member.admin) return [rightsText(member)]
  return (['write', 'read'] as const).map((right) => {
    const patterns = member[right]
    const shown = patterns
      .slice(0, maxPatternsShown)
      .flatMap((pattern, i) => [i > 0 ? ', ' : ' ', html('code', {}, literal(pattern))])
    const rest = patterns.length - maxPatternsShown
    return patterns.length > 0 && html('small', {}, right, ...shown, rest > 0 && ` and ${number(rest)} more`)
  })
}
