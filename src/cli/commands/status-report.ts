import prettyBytes from 'pretty-bytes'
import { readToken } from '../../api/client/daemon-file.js'
import { counted } from '../../model/wording.js'
import type { PeerStatus, Status } from '../../node/public/types.js'
import { withOverview } from '../call/access.js'
import { columns, paint, printable, report } from '../print/output.js'

export async function showStatus(dir: string, json: boolean | undefined): Promise<void> {
  const status = await withOverview(dir, (node) => node.status())
  await report(json, status, () => describe(status, dir))
}

function describe(status: Status, dir: string): string[] {
  const { peerId, role, founder, running, paused, addresses, api, subscriptions, collections, peers, problems } = status
  const state = `${running ? 'running' : 'not running'}${paused ? ', paused' : ''}`
  const about = [
    ['Node', peerId],
    ['Role', `${role ?? 'none'}${founder ? ', founder' : ''}`],
    ['State', paint(running && !paused ? 'green' : 'yellow', state)],
    ['Folder', printable(dir)],
    ...addresses.map((address, i) => [i === 0 ? 'Addresses' : '', address]),
    ...(subscriptions === null ? [] : [['Syncs only', printable(subscriptions.join(', '))]]),
    // The token is in the fragment, which a browser sends to no server.
    ...(api === null ? [] : [['Status page', `${api}/#token=${encodeURIComponent(readToken(dir))}`]]),
  ]
  const held = Object.entries(collections).map(([name, { keys, bytes, conflicts, undelivered }]) => [
    printable(name),
    counted(keys, 'key'),
    prettyBytes(bytes),
    [
      conflicts === 0 ? [] : paint('yellow', counted(conflicts, 'conflict')),
      undelivered > 0 && peers.length > 0 ? paint('yellow', counted(undelivered, 'undelivered write')) : [],
    ]
      .flat()
      .join(', '),
  ])
  return [
    ...columns(about),
    '',
    'Collections',
    ...columns(held, '  '),
    '',
    'Peers',
    ...(peers.length === 0 ? ['  None yet. "peelsync invite" makes a ticket for one.'] : []),
    ...columns(
      peers.map((peer) => [peer.peerId, peer.role ?? '', describePeer(peer)]),
      '  ',
    ),
    ...(problems.length === 0
      ? []
      : ['', 'Problems', ...problems.map(({ message }) => `  ${paint('red', printable(message))}`)]),
  ]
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
