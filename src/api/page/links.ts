import { html, render, svg } from './dom.js'
import type { Peer, Status } from './shapes.js'
import { counted, literal, number, shortId, size } from './text.js'

const maxLabelledPeers = 10

function stateOf({ connected, canSync, inSync, ahead, error }: Peer): { tone: string; label: string } {
  if (!connected) return { tone: 'off', label: 'Not linked' }
  if (!canSync) return { tone: 'off', label: 'Nothing to exchange' }
  if (ahead) return { tone: 'busy', label: 'Reader is ahead' }
  if (inSync) return { tone: 'good', label: 'In sync' }
  return error === null ? { tone: 'busy', label: 'Syncing' } : { tone: 'bad', label: 'Failing' }
}

export function showLinks(status: Status): void {
  // In order of id, so that a peer keeps its place when its state changes.
  const peers = status.peers.toSorted((a, b) => (a.peerId < b.peerId ? -1 : 1))
  const label = `This node and ${counted(peers.length, 'peer')}`
  render(
    'map',
    svg(
      'svg',
      { viewBox: '-170 -115 340 230', role: 'img', 'aria-label': label },
      svg('ellipse', { class: 'orbit', rx: 140, ry: 84 }),
      ...peers.map((peer, i) => spoke(peer, i, peers.length)),
      svg('circle', { class: 'halo', r: 31 }),
      svg('circle', { class: 'self', r: 24 }),
      svg('text', { class: 'self-label', y: -1 }, 'this'),
      svg('text', { class: 'self-label', y: 10 }, 'node'),
    ),
  )
  const none = html('li', { class: 'empty' }, 'No peers yet. ', html('code', {}, 'peelsync invite'), ' makes a ticket.')
  const linkedFirst = peers.toSorted((a, b) => Number(b.connected) - Number(a.connected))
  render('peers', peers.length === 0 && none, ...linkedFirst.map(row))
}

function spoke(peer: Peer, index: number, count: number): Element {
  const angle = (2 * Math.PI * index) / count
  const [x, y] = [140 * Math.sin(angle), -84 * Math.cos(angle)]
  const { tone, label } = stateOf(peer)
  const isLabelled = count <= maxLabelledPeers
  return svg(
    'g',
    { 'data-key': peer.peerId, class: `spoke ${tone}` },
    svg('title', {}, `${peer.peerId}: ${label}`),
    svg('line', { x2: x, y2: y }),
    svg('circle', { cx: x, cy: y, r: isLabelled ? 9 : Math.max(2, Math.min(7, 200 / count)) }),
    isLabelled && svg('text', { x, y: y + (y > 0 ? 24 : -16) }, shortId(peer.peerId)),
  )
}

function row(peer: Peer): Element {
  const { tone, label } = stateOf(peer)
  const { peerId, role, connected, relayed, address, exchange, error } = peer
  const traffic = connected && `↑ ${size(peer.sentBytes)} ↓ ${size(peer.receivedBytes)}`
  const progress = exchange && `: ${number(exchange.records)} of about ${counted(exchange.expected, 'record')}`
  return html(
    'li',
    { 'data-key': peerId },
    html('code', { title: peerId }, shortId(peerId)),
    html('span', { class: `state ${tone}` }, label),
    html('small', { title: address ?? undefined }, [role, relayed && 'relayed', traffic].filter(Boolean).join(' · ')),
    exchange && html('small', {}, literal(exchange.collection), progress),
    error !== null && html('small', { class: connected ? 'bad' : 'off' }, literal(error)),
  )
}
