import prettyBytes from 'pretty-bytes'
import { readToken } from '../../api/client/daemon-file.js'
import { counted, listed } from '../../model/wording.js'
import type { Member, PeerStatus, Status, StatusTotals } from '../../node/public/types.js'
import { withOverview } from '../call/access.js'
import { describeRights, fullLabelOf, labelOf } from '../print/member-words.js'
import { columns, paint, printable, report } from '../print/output.js'

/** Of collections, and of peers. The totals tell of the rest. */
const mostRows = 12

export async function showStatus(dir: string, json: boolean | undefined): Promise<void> {
  const [status, missing] = await withOverview(dir, async (node) => {
    const told = await node.status(json ? {} : { maxCollections: mostRows, maxPeers: mostRows })
    const silent = json || told.totals.missing === 0 ? [] : await node.members({ silentForMs: 0 })
    return [told, silent.filter((member) => member.missing)] as const
  })
  await report(json, status, () => describe(status, missing, dir))
}

function describe(status: Status, missing: readonly Member[], dir: string): string[] {
  const { role, founder, admin, running, paused, addresses, api, subscriptions, sendOnly, problems } = status
  const inProgram = status.program && `open in a program (process ${status.program}) that serves no API`
  const state = `${inProgram || (running ? 'running' : 'not running')}${paused ? ', paused' : ''}`
  const about = [
    ['Node', fullLabelOf(status)],
    ['Role', `${role ?? 'none'}${founder ? ', founder' : admin ? ', admin' : ''}`],
    ...(role === null || admin ? [] : [['Rights', describeRights(status)]]),
    ['State', paint(running && !paused ? 'green' : 'yellow', state)],
    ['Folder', printable(dir)],
    ...addresses.map((address, i) => [i === 0 ? 'Addresses' : '', address]),
    ...(subscriptions === null ? [] : [['Syncs only', listed(subscriptions, printable)]]),
    ...(sendOnly.length === 0 ? [] : [['Sends only', listed(sendOnly, printable)]]),
    // The token is in the fragment, which a browser sends to no server.
    ...(api === null ? [] : [['Status page', `${api}/#token=${encodeURIComponent(readToken(dir))}`]]),
  ]
  return [
    ...columns(about),
    '',
    'Collections',
    ...describeCollections(status),
    '',
    'Peers',
    ...describePeers(status, missing),
    ...(problems.length === 0
      ? []
      : ['', 'Problems', ...problems.map(({ message }) => `  ${paint('red', printable(message))}`)]),
  ]
}

function describeCollections({ collections, totals }: Status): string[] {
  const rowOf = (label: string, held: Pick<StatusTotals, 'keys' | 'bytes' | 'conflicts' | 'undelivered'>): string[] => [
    label,
    counted(held.keys, 'key'),
    prettyBytes(held.bytes),
    [
      held.conflicts === 0 ? [] : paint('yellow', counted(held.conflicts, 'conflict')),
      held.undelivered > 0 && totals.peers > 0 ? paint('yellow', counted(held.undelivered, 'undelivered write')) : [],
    ]
      .flat()
      .join(', '),
  ]
  const rows = Object.entries(collections).map(([name, held]) => rowOf(printable(name), held))
  // The default collection is listed even when empty, and is then not among the totals.
  const more = totals.collections - Object.values(collections).filter((one) => one.versions + one.damaged > 0).length
  if (more <= 0) return columns(rows, '  ')
  const lines = columns([...rows, rowOf(`All ${number(totals.collections)}`, totals)], '  ')
  return lines.toSpliced(-1, 0, `  … and ${number(more)} more, which "peelsync collections" lists`)
}

function describePeers({ peers, totals, program }: Status, missing: readonly Member[]): string[] {
  if (totals.peers === 0) return ['  None yet. "peelsync invite" makes a ticket for one.']
  if (program !== undefined) return [`  ${counted(totals.peers, 'other member')}. Only the program knows its links.`]
  const rows = peers.map((peer) => [labelOf(peer), peer.role ?? '', describePeer(peer)])
  const more = totals.peers - peers.length
  const counts = `${number(totals.connected)} linked, ${number(totals.inSync)} in sync`
  const rest = [
    `  … and ${number(more)} more, which "peelsync members" lists`,
    `  All ${number(totals.peers)}: ${counts}`,
  ]
  const who = `${number(missing.length)} missing: ${listed(missing.map(labelOf))}.`
  return [
    ...columns(rows, '  '),
    ...(more > 0 ? rest : []),
    ...(missing.length > 0 ? [`  ${paint('yellow', who)} "peelsync members --silent" tells since when.`] : []),
  ]
}

function number(count: number): string {
  return count.toLocaleString('en-US')
}

function describePeer(peer: PeerStatus): string {
  const { connected, relayed, sentBytes, receivedBytes, error } = peer
  const trouble = error === null ? '' : `: ${printable(error)}`
  if (!connected) return paint('gray', `not linked${trouble}`)
  const traffic = `${prettyBytes(sentBytes)} sent, ${prettyBytes(receivedBytes)} received${relayed ? ', through a relay' : ''}`
  return `${describeLink(peer)} (${traffic})${trouble}`
}

function describeLink({ inSync, canSync, ahead, role, exchange }: PeerStatus): string {
  if (!canSync) return paint('gray', 'linked, with nothing to exchange')
  if (inSync) return paint('green', 'in sync')
  if (exchange !== null) return paint('yellow', `syncing, ${counted(exchange.records, 'record')} so far`)
  if (!ahead) return paint('yellow', 'catching up')
  return paint(
    'yellow',
    role === 'reader' ? 'holds records that this node lacks' : 'lacks records that this node holds',
  )
}
