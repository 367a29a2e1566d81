// How this node becomes a member.
import { text } from 'node:stream/consumers'
import { type Command, Option } from 'commander'
import { failure, hasCode, messageOf, PeelsyncError } from '../../model/errors.js'
import type { Backend } from '../../node/public/backend.js'
import type { JoinResult } from '../../node/public/types.js'
import { withExistingNode, withNode } from '../call/access.js'
import { define, dirOf, type JsonFlag, jsonOption, nameOption } from '../call/options.js'
import { describeRights, labelOf } from '../print/member-words.js'
import { note, report } from '../print/output.js'

interface JoinFlags extends JsonFlag {
  readonly name?: string
}

interface ResetFlags extends JoinFlags {
  readonly keep?: boolean
  readonly join?: string
}

export function addJoinCommands(program: Command): void {
  define(
    program,
    'join <ticket>',
    'become a member of a cluster; - reads the ticket from standard input',
    'peelsync join peelsync1_…',
    'peelsync join --name pump-17 - < ticket.txt',
  )
    .addOption(nameOption("the name to ask for (default: the setting, else from the host's name)"))
    .addOption(jsonOption())
    .action(async (given: string, { name, json }: JoinFlags, command: Command) => {
      const ticket = given === '-' ? await text(process.stdin) : given
      ;(await import('../../membership/ticket.js')).decodeTicket(ticket)
      const joined = await withNode(dirOf(command), (node) => node.join(ticket, { name }))
      await report(json, joined, () => describeJoin(joined))
      if (name !== undefined && joined.name !== name)
        note(`note: This node is not named ${name}. An admin can rename it, with "peelsync grant --name".`)
    })

  define(
    program,
    'reset-identity',
    'give a copied folder an identity of its own, keeping its records',
    'peelsync reset-identity --join TICKET',
  )
    .option('--join <ticket>', 'then join the cluster again, which all but a copy of the founder must')
    .addOption(nameOption('with --join: the name to ask for').conflicts('keep'))
    .addOption(
      new Option('--keep', 'the folder was moved, not copied: keep the identity and drop the warning').conflicts(
        'join',
      ),
    )
    .addOption(jsonOption())
    .action((flags: ResetFlags, command: Command) => resetIdentity(dirOf(command), flags))
}

async function resetIdentity(dir: string, { keep, join, name, json }: ResetFlags): Promise<void> {
  if (name !== undefined && join === undefined)
    throw failure('INVALID_INPUT', '--name goes with --join. Nothing was changed.')
  const ticket = join === undefined ? undefined : (await import('../../membership/ticket.js')).decodeTicket(join)
  const result = await withExistingNode(dir, async (node) => {
    if (ticket !== undefined) await checkCanJoin(node, ticket.cluster)
    const reset = await node.resetIdentity({ keep })
    if (join !== undefined) {
      // Said first, since the join may be interrupted.
      if (process.stderr.isTTY) note(`note: The identity has been replaced. Joining as ${reset.peerId}.`)
      await node.join(join, { name }).catch((error: unknown) => {
        throw afterReset(error, reset.peerId)
      })
    }
    return { ...reset, needsTicket: reset.needsTicket && join === undefined }
  })
  await report(json, result, () => [
    `This node is ${keep ? 'still' : 'now'} ${result.peerId}, with all its records.`,
    ...(result.needsTicket
      ? ['To sync again it needs a ticket: run "peelsync invite" on an admin, then "peelsync join" here.']
      : []),
  ])
}

/** What is sure to stop the join is found before the reset, which cannot be undone. */
async function checkCanJoin(node: Backend, cluster: Uint8Array): Promise<void> {
  const status = await node.status({ maxCollections: 0, maxPeers: 0 }).catch((error: unknown) => {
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

function describeJoin(joined: JoinResult): string {
  const who = `${labelOf(joined)} (${describeRights(joined)})`
  if (joined.alreadyMember) return `This node is in that cluster already, as ${who}. The ticket was not used.`
  return `Joined as ${who}. A running daemon syncs by itself; else run "peelsync start" or "peelsync sync".`
}
