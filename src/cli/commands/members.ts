import { type Command, Option } from 'commander'
import { failure } from '../../model/errors.js'
import type { Member } from '../../node/public/types.js'
import { withOverview } from '../call/access.js'
import { define, dirOf, durationOrZero, type JsonFlag, jsonOption } from '../call/options.js'
import { report } from '../print/output.js'

interface MembersFlags extends JsonFlag {
  readonly silent?: number
}

export function addMembersCommand(program: Command): void {
  const examples = ['peelsync members', 'peelsync members --silent 1h', 'peelsync members pump-17']
  define(program, 'members [member]', 'list the members that this node knows of, or show one', ...examples)
    .addOption(
      new Option('--silent [time]', 'only those that are not linked, and have not been seen for this long')
        .preset('0s')
        .argParser(durationOrZero),
    )
    .addOption(jsonOption())
    .action((member: string | undefined, flags: MembersFlags, command: Command) => show(dirOf(command), member, flags))
}

/** By name, by peer id, or by an address that ends in one. */
export function findMember(members: readonly Member[], given: string): Member | undefined {
  const text = given.trim().split('/p2p/').at(-1)
  return members.find(({ name, peerId }) => name === text || peerId === text)
}

async function show(dir: string, given: string | undefined, { silent, json }: MembersFlags): Promise<void> {
  if (given !== undefined && silent !== undefined)
    throw failure('INVALID_INPUT', 'Give a member or --silent, not both.')
  const members = await withOverview(dir, (node) => node.members({ silentForMs: silent }))
  const { describeMember, describeMembers } = await import('../print/members-report.js')
  if (given === undefined) return report(json, members, () => describeMembers(members, Date.now()))
  const member = findMember(members, given)
  if (member === undefined) throw (await import('../../membership/authority.js')).noSuchMember()
  return report(json, member, () => describeMember(member, Date.now()))
}
