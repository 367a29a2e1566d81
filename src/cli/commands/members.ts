import { text } from 'node:stream/consumers'
import { type Command, Option } from 'commander'
import { failure, hasCode, messageOf, PeelsyncError } from '../../model/errors.js'
import type { Backend } from '../../node/public/backend.js'
import type { JoinResult, Member, Role } from '../../node/public/types.js'
import { withExistingNode, withNode, withOverview } from '../call/access.js'
import {
  commaList,
  define,
  dirOf,
  duration,
  type JsonFlag,
  jsonOption,
  positiveInteger,
  repeated,
} from '../call/options.js'
import { columns, note, printable, report } from '../print/output.js'

interface InviteFlags extends JsonFlag {
  readonly role: Role
  readonly collections?: string[]
  readonly uses?: number
  readonly expires?: number
  readonly address?: string[]
}

interface ResetFlags extends JsonFlag {
  readonly keep?: boolean
  readonly join?: string
}

export function addMemberCommands(program: Command): void {
  const inviteExamples = [
    'peelsync invite',
    'peelsync invite --role reader --collections sensors --uses 50 --expires 7d',
  ]
  define(program, 'invite', 'print a ticket that lets another node join', ...inviteExamples)
    .addOption(new Option('--role <role>', 'what the member may do').choices(['writer', 'reader']).default('writer'))
    .option('--collections <names>', 'the collections that it may see (default: all)', commaList)
    .option('--uses <count>', 'how many nodes may join with it (default: 1)', positiveInteger)
    .option('--expires <time>', 'how long it is good for (default: 24h)', duration)
    .option('--address <address>', 'where joiners reach this node (default: where it listens)', repeated)
    .addOption(jsonOption())
    .action(async ({ json, expires, address, ...terms }: InviteFlags, command: Command) => {
      const { ticket, running } = await withNode(dirOf(command), async (node) => ({
        ticket: await node.invite({ ...terms, expiresInMs: expires, addresses: address }),
        running: (await node.status()).running,
      }))
      await report(json, { ticket }, () => ticket)
      if (!running) note('note: This node must be running when the ticket is used. Start it with "peelsync start".')
    })

  define(
    program,
    'join <ticket>',
    'become a member of a cluster; - reads the ticket from standard input',
    'peelsync join peelsync1_…',
  )
    .addOption(jsonOption())
    .action(async (given: string, { json }: JsonFlag, command: Command) => {
      const ticket = given === '-' ? await text(process.stdin) : given
      ;(await import('../../membership/ticket.js')).decodeTicket(ticket)
      const joined = await withNode(dirOf(command), (node) => node.join(ticket))
      await report(json, joined, () => describeJoin(joined))
    })

  define(program, 'members', 'list the members that this node knows of', 'peelsync members')
    .addOption(jsonOption())
    .action(async ({ json }: JsonFlag, command: Command) => {
      const members = await withOverview(dirOf(command), (node) => node.members())
      await report(json, members, () => columns(members.map(describeMember)))
    })

  define(program, 'revoke <peer|ticket>', 'remove a member, or cancel a ticket', 'peelsync revoke 12D3KooW…').action(
    (target: string, _flags, command: Command) => withExistingNode(dirOf(command), (node) => node.revoke(target)),
  )

  define(
    program,
    'reset-identity',
    'give a copied folder an identity of its own, keeping its records',
    'peelsync reset-identity --join TICKET',
  )
    .option('--join <ticket>', 'then join the cluster again, which all but a copy of the founder must')
    .addOption(
      new Option('--keep', 'the folder was moved, not copied: keep the identity and drop the warning').conflicts(
        'join',
      ),
    )
    .addOption(jsonOption())
    .action((flags: ResetFlags, command: Command) => resetIdentity(dirOf(command), flags))
}

async function resetIdentity(dir: string, { keep, join, json }: ResetFlags): Promise<void> {
  const ticket = join === undefined ? undefined : (await import('../../membership/ticket.js')).decodeTicket(join)
  const result = await withExistingNode(dir, async (node) => {
    if (ticket !== undefined) await checkCanJoin(node, ticket.cluster)
    const reset = await node.resetIdentity({ keep })
    if (join !== undefined) {
      // Said first, since the join may be interrupted.
      if (process.stderr.isTTY) note(`note: The identity has been replaced. Joining as ${reset.peerId}.`)
      await node.join(join).catch((error: unknown) => {
        throw afterReset(error, reset.peerId)
      })
    }
    return { ...reset, needsTicket: reset.needsTicket && join === undefined }
  })
  await report(json, result, () => [
    `This node is ${keep ? 'still' : 'now'} ${result.peerId}, with all its records.`,
    ...(result.needsTicket
      ? ['To sync again it needs a ticket: run "peelsync invite" on the founder, then "peelsync join" here.']
      : []),
  ])
}

/** What is sure to stop the join is found before the reset, which cannot be undone. */
async function checkCanJoin(node: Backend, cluster: Uint8Array): Promise<void> {
  const status = await node.status().catch((error: unknown) => {
    // A node whose key is lost has no status, and a reset is what mends it.
    if (!hasCode(error, 'DAMAGED')) throw error
  })
  if (status === undefined) return
  const isOwnCluster = status.cluster === (await import('../../membership/keys.js')).peerIdOf(cluster)
  if (status.founder && isOwnCluster) return
  if (status.founder && (await node.members()).length > 1) {
    throw failure(
      'NOT_ALLOWED',
      'This node is the founder of another cluster, and cannot leave it. Nothing was changed.',
    )
  }
  if (status.paused) throw failure('PAUSED', 'This node is paused. Run "peelsync resume" first. Nothing was changed.')
}

function afterReset(error: unknown, peerId: string): Error {
  const message =
    `The identity has been replaced, but the join failed. ${messageOf(error)}\n` +
    `This node is now ${peerId}, with all its records. Run "peelsync join" with a ticket; it needs no second reset.`
  return error instanceof PeelsyncError ? failure(error.code, message, error) : new Error(message, { cause: error })
}

function describeJoin({ role, collections, alreadyMember }: JoinResult): string {
  const grant = `a ${role ?? 'member'}${collections === null ? '' : ` of ${printable(collections.join(', '))}`}`
  if (alreadyMember) return `This node is ${grant} in that cluster already. The ticket was not used.`
  return `Joined as ${grant}. A running daemon syncs by itself; else run "peelsync start" or "peelsync sync".`
}

function describeMember({ peerId, role, collections, relay, self, connected }: Member): string[] {
  const remarks = [self ? 'this node' : [], connected ? 'linked' : [], relay ? 'relay' : []].flat()
  return [
    peerId,
    role ?? 'revoked',
    role === null ? '' : printable(collections?.join(',') ?? 'all collections'),
    remarks.join(', '),
  ]
}
