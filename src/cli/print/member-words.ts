import { listed } from '../../model/wording.js'
import type { Member, MemberRights } from '../../node/public/types.js'
import { printable } from './output.js'

type Identity = Pick<Member, 'peerId' | 'name'>

export function labelOf({ name, peerId }: Identity): string {
  return printable(name ?? peerId)
}

export function fullLabelOf({ name, peerId }: Identity): string {
  return printable(name === null ? peerId : `${name} (${peerId})`)
}

/** On one line, however many patterns there are. */
export function describeRights({ admin, write, read }: MemberRights): string {
  if (admin) return 'admin'
  const part = (verb: string, patterns: readonly string[]): string[] =>
    patterns.length === 0 ? [] : [`${verb} ${patterns.includes('*') ? 'everything' : listed(patterns, printable)}`]
  return [...part('writes', write), ...part('reads', read)].join('; ') || 'no rights'
}
