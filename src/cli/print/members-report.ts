import prettyMs from 'pretty-ms'
import { counted } from '../../model/wording.js'
import type { Member } from '../../node/public/types.js'
import { describeRights, labelOf } from './member-words.js'
import { columns, printable } from './output.js'

const unknown = '-'
/** Both come from peers, and one long cell would widen thousands of rows. */
const shownReleaseLength = 16
const shownReasonLength = 40
/** A smaller skew cannot be told from the delay of the line. */
const leastSkewMs = 1_000
const states = ['linked', 'missing', 'not linked', 'revoked'] as const
const heading = ['Link', 'Last seen', 'Last in sync', 'Release', 'Clock', 'Last link ended', 'Rights']

/** Members without a name get a table of their own, so that their peer ids do not widen every row. */
export function describeMembers(members: readonly Member[], nowMs: number): string[] {
  const { compare } = new Intl.Collator('en', { numeric: true })
  const sorted = members.toSorted((a, b) => Number(b.self) - Number(a.self) || compare(labelOf(a), labelOf(b)))
  const table = (title: string, isNamed: boolean): string[] => {
    const rows = sorted.filter(({ name }) => (name !== null) === isNamed).map((member) => rowOf(member, nowMs))
    return rows.length === 0 ? [] : [...columns([[title, ...heading], ...rows]), '']
  }
  const counts = states.flatMap((state) => {
    const { length } = members.filter((member) => stateOf(member) === state)
    return length === 0 ? [] : `${length.toLocaleString('en-US')} ${state}`
  })
  const summary = `${counted(members.length, 'member')}${counts.length === 0 ? '' : `: ${counts.join(', ')}`}.`
  return [...table('Name', true), ...table('Peer id', false), summary]
}

/** All that is known of one member, with nothing cut short. */
export function describeMember(member: Member, nowMs: number): string[] {
  const when = (ms: number | null): string =>
    ms === null ? unknown : `${new Date(ms).toISOString()} (${ago(ms, nowMs)})`
  const each = (title: string, items: readonly string[]): string[][] =>
    items.map((item, i) => [i === 0 ? title : '', printable(item)])
  const role = [
    member.role ?? 'none',
    member.founder ? 'founder' : member.admin ? 'admin' : [],
    member.relay ? 'relay' : [],
  ]
  return columns([
    ['Name', printable(member.name ?? unknown)],
    ['Peer id', member.peerId],
    ['Role', role.flat().join(', ')],
    ...each('Writes', member.write),
    ...each('Reads', member.read),
    ['Link', stateOf(member)],
    ['Last seen', when(member.lastSeen)],
    ['Last in sync', when(member.lastInSync)],
    ['Last link ended', printable(member.linkEnded ?? unknown)],
    ['Release', `${printable(member.release ?? 'unknown')}, wire protocol ${member.protocol}`],
    ['Clock', describeSkew(member.clockSkewMs)],
    ...each('Addresses', member.addresses),
  ])
}

function rowOf(member: Member, nowMs: number): string[] {
  const rights = member.revoked ? unknown : member.founder ? 'founder' : describeRights(member)
  return [
    labelOf(member),
    stateOf(member),
    ago(member.lastSeen, nowMs),
    ago(member.lastInSync, nowMs),
    shortened(member.release, shownReleaseLength),
    describeSkew(member.clockSkewMs),
    shortened(member.linkEnded, shownReasonLength),
    member.relay ? `${rights}; relay` : rights,
  ]
}

function stateOf({ self, revoked, connected, missing }: Member): (typeof states)[number] | 'this node' {
  if (revoked) return 'revoked'
  return self ? 'this node' : connected ? 'linked' : missing ? 'missing' : 'not linked'
}

/** A time lies ahead if this node's clock has been set back since. */
function ago(ms: number | null, nowMs: number): string {
  if (ms === null) return unknown
  return Math.abs(nowMs - ms) < 1_000 ? 'now' : ms < nowMs ? `${span(nowMs - ms)} ago` : `in ${span(ms - nowMs)}`
}

function describeSkew(ms: number | null): string {
  if (ms === null) return unknown
  return Math.abs(ms) < leastSkewMs ? 'ok' : `${span(Math.abs(ms))} ${ms > 0 ? 'ahead' : 'behind'}`
}

function span(ms: number): string {
  return prettyMs(ms, { compact: true })
}

function shortened(text: string | null, length: number): string {
  const shown = printable(text ?? unknown)
  return shown.length > length ? `${shown.slice(0, length - 1).toWellFormed()}…` : shown
}
