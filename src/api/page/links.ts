import { type Child, html, render, svg } from './dom.js'
import { type Fleet, inOrderOfName, isCut } from './fleet.js'
import { type LinkState, stateOf, toneOf } from './link-state.js'
import type { Peer, Status, Totals } from './shapes.js'
import { counted, number, shortId } from './text.js'

const maxLabelledPeers = 10
const maxLabelLength = 12
const maxOwnLabelLength = 7

export function showLinks(status: Status, fleet: Fleet): void {
  const { totals } = status
  const none = html('li', { class: 'empty' }, 'No peers yet. ', html('code', {}, 'peelsync invite'), ' makes a ticket.')
  const tooMany = `${counted(totals.peers, 'peer')} are too many to draw. The fleet's table has them all.`
  render('map', isCut(status) ? html('p', { class: 'empty' }, tooMany) : map(status, fleet))
  render('peers', ...(totals.peers === 0 ? [none] : tally(totals)))
}

function tally({ peers, connected, inSync, missing }: Totals): Child[] {
  const line = (label: string, tone: string, count: number): Element =>
    html(
      'li',
      {},
      html('span', { class: `state ${count > 0 ? tone : 'off'}` }, label),
      html('b', {}, number(count)),
      html('progress', { class: tone, max: peers, value: count, 'aria-hidden': 'true' }),
    )
  return [
    line('In sync', 'good', inSync),
    line('Other links', 'busy', connected - inSync),
    line('Missing', 'bad', missing),
    line('Not linked', 'off', peers - connected - missing),
  ]
}

function map({ name, peers }: Status, fleet: Fleet): Element {
  const members = new Map(fleet.members.map((member) => [member.peerId, member]))
  // In order of name, so that a peer keeps its place when its state changes.
  const spokes = peers
    .toSorted(inOrderOfName)
    .map((peer, i) => spoke(peer, stateOf(peer, members.get(peer.peerId)), i, peers.length))
  const lines = name === null ? ['this', 'node'] : [shortened(name, maxOwnLabelLength)]
  return svg(
    'svg',
    {
      viewBox: '-180 -115 360 230',
      role: 'img',
      'aria-label': `${name ?? 'This node'} and ${counted(peers.length, 'peer')}`,
    },
    svg('ellipse', { class: 'orbit', rx: 140, ry: 84 }),
    ...spokes,
    svg('circle', { class: 'halo', r: 34 }),
    svg('circle', { class: 'self', r: 28 }),
    ...lines.map((line, i) => svg('text', { class: 'self-label', y: 9.5 + 11 * i - 5.5 * lines.length }, line)),
  )
}

function spoke({ name, peerId }: Peer, state: LinkState, index: number, count: number): Element {
  const angle = (2 * Math.PI * index) / count
  const [x, y] = [140 * Math.sin(angle), -84 * Math.cos(angle)]
  const isLabelled = count <= maxLabelledPeers
  const label = name === null ? shortId(peerId) : shortened(name, maxLabelLength)
  return svg(
    'g',
    { 'data-key': peerId, class: `spoke ${toneOf(state)}${state === 'Missing' ? ' missing' : ''}` },
    svg('title', {}, `${name === null ? peerId : `${name} (${peerId})`}: ${state}`),
    svg('line', { x2: x, y2: y }),
    svg('circle', { cx: x, cy: y, r: isLabelled ? 9 : Math.min(7, 200 / count) }),
    isLabelled && svg('text', { x, y: y + (y > 0 ? 24 : -16) }, label),
  )
}

/** The middle goes, since the names in a fleet often differ only in their last characters. */
function shortened(name: string, maxLength: number): string {
  const half = Math.floor((maxLength - 1) / 2)
  return name.length <= maxLength ? name : `${name.slice(0, maxLength - 1 - half)}…${name.slice(-half)}`
}
