// What the founder and the admins do to the membership of others.
import { type Command, Option } from 'commander'
import { checkedGrant, checkedInvite } from '../../node/public/rights-options.js'
import type { GrantOptions, Role } from '../../node/public/types.js'
import { withExistingNode, withNode } from '../call/access.js'
import { statusAfter } from '../call/forcing.js'
import {
  commaList,
  define,
  dirOf,
  duration,
  forceOption,
  type JsonFlag,
  jsonOption,
  nameOption,
  positiveInteger,
  repeated,
} from '../call/options.js'
import { describeRights, fullLabelOf, labelOf } from '../print/member-words.js'
import { note, report } from '../print/output.js'
import { findMember } from './members.js'

type GrantFlags = GrantOptions & JsonFlag

interface InviteFlags extends GrantFlags {
  readonly role?: Role
  readonly collections?: string[]
  readonly uses?: number
  readonly expires?: number
  readonly address?: string[]
}

const byPattern = ['write', 'read', 'admin']

export function addAdminCommands(program: Command): void {
  const inviteExamples = [
    'peelsync invite',
    'peelsync invite --role reader --collections sensors --uses 50 --expires 7d',
    "peelsync invite --uses 5000 --write 'readings/{name}' --read 'config/{name}' --read firmware",
  ]
  withRightsOptions(define(program, 'invite', 'print a ticket that lets another node join', ...inviteExamples))
    .addOption(nameOption("fix the joiner's name; a member that has it loses it, which is how a device is replaced"))
    .addOption(
      new Option('--role <role>', 'what the member may do (default: writer)')
        .choices(['writer', 'reader'])
        .conflicts(byPattern),
    )
    .addOption(
      new Option('--collections <names>', 'the collections that it may see (default: all)')
        .argParser(commaList)
        .conflicts(byPattern),
    )
    .option('--uses <count>', 'how many nodes may join with it (default: 1)', positiveInteger)
    .option('--expires <time>', 'how long it is good for (default: 24h)', duration)
    .option('--address <address>', 'where joiners reach this node (default: where it listens)', repeated)
    .addOption(forceOption())
    .addOption(jsonOption())
    .action((flags: InviteFlags, command: Command) => invite(dirOf(command), flags))

  const grantExamples = [
    "peelsync grant pump-17 --write 'readings/{name}' --read firmware",
    'peelsync grant 12D3KooW… --name pump-17',
    'peelsync grant hub-2 --admin',
  ]
  withRightsOptions(define(program, 'grant <member>', "replace a member's rights, or its name", ...grantExamples))
    .addOption(nameOption('its new name; with nothing else, its rights stay'))
    .addOption(forceOption())
    .addOption(jsonOption())
    .action((member: string, flags: GrantFlags, command: Command) => grant(dirOf(command), member, flags))

  define(
    program,
    'revoke <member|ticket>',
    'remove a member and cancel the ticket that it came by, or only cancel a ticket',
    'peelsync revoke pump-17',
    'peelsync revoke 12D3KooW…',
  ).action((target: string, _flags, command: Command) => revoke(dirOf(command), target))

  define(program, 'upgrade', 'on the founder: make the whole cluster speak wire protocol 2 only', 'peelsync upgrade')
    .addOption(forceOption())
    .action(async ({ force }: GrantFlags, command: Command) => {
      await withExistingNode(dirOf(command), (node) => node.upgrade({ force }).then(() => statusAfter(node, force)))
      await report(false, undefined, () => 'The cluster speaks only wire protocol 2.')
    })
}

function withRightsOptions(command: Command): Command {
  return command
    .option('--write <pattern>', 'it may write and read these: a name, "a/*" or "*", with {name} for its own', repeated)
    .option('--read <pattern>', 'it may read these; both can be given more than once', repeated)
    .addOption(new Option('--admin', 'all rights, and it may invite, grant and revoke').conflicts(['write', 'read']))
}

async function invite(dir: string, { json, expires, address, ...terms }: InviteFlags): Promise<void> {
  const options = checkedInvite({ ...terms, expiresInMs: expires, addresses: address })
  const { ticket, running } = await withNode(dir, async (node) => ({
    ticket: await node.invite(options),
    running: (await statusAfter(node, terms.force)).running,
  }))
  await report(json, { ticket }, () => ticket)
  noteCommas(terms)
  if (!running) note('note: This node must be running when the ticket is used. Start it with "peelsync start".')
}

async function grant(dir: string, given: string, { json, ...change }: GrantFlags): Promise<void> {
  const options = checkedGrant(given, change)
  const { member, running } = await withExistingNode(dir, async (node) => ({
    member: await node.grant(given, options),
    running: (await statusAfter(node, change.force)).running,
  }))
  await report(json, member, () => `Granted to ${labelOf(member)}: ${describeRights(member)}.`)
  noteCommas(change)
  if (!running) note('note: The others hear of it once this node has synced. Run "peelsync start" or "peelsync sync".')
}

async function revoke(dir: string, target: string): Promise<void> {
  const member = await withExistingNode(dir, async (node) => {
    // Looked up first, while it still has its name.
    const found = findMember(await node.members(), target)
    await node.revoke(target)
    return found
  })
  const cancelled = 'admits nobody any more. Other members that joined with it stay.'
  await report(false, undefined, () =>
    member === undefined
      ? 'The ticket is cancelled. Members that have joined with it stay.'
      : [`Revoked ${fullLabelOf(member)}.`, `The ticket that it came by is cancelled, and ${cancelled}`],
  )
}

/** A collection's name may hold a comma, but one here is more likely a habit from `--collections`. */
function noteCommas({ write = [], read = [] }: GrantOptions): void {
  const pattern = [...write, ...read].find((one) => one.includes(','))
  if (pattern === undefined) return
  note(`note: ${JSON.stringify(pattern)} was taken as one pattern. For several, give the flag once for each.`)
}
