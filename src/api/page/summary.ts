import { html, render } from './dom.js'
import type { Fleet } from './fleet.js'
import type { Peer, Status } from './shapes.js'
import { counted, literal, number, size } from './text.js'

type Verdict = [tone: string, headline: string]

export function showSummary(status: Status, fleet: Fleet): void {
  const { peerId, name, role, founder, admin, totals, problems } = status
  const [tone, headline] = verdictOf(status, fleet.peers)
  document.title = [headline, name, 'peelsync'].filter(Boolean).join(' · ')
  render('headline', html('span', { class: `state ${tone}` }, html('span', {}, headline)))
  const standing = ` · ${role ?? 'no role'}${founder ? ', founder' : admin ? ', admin' : ''}`
  render('identity', name && html('b', {}, literal(name)), name && ' · ', html('code', {}, peerId), standing)
  render(
    'figures',
    figure('Linked', `${number(totals.connected)} of ${number(totals.peers)}`),
    figure('Keys', number(totals.keys)),
    figure('Stored', size(totals.bytes)),
    figure('Conflicts', number(totals.conflicts), totals.conflicts > 0 ? 'busy' : undefined),
  )
  render('problems', ...problems.map(({ message }) => html('p', { class: 'banner bad' }, literal(message))))
}

function verdictOf(status: Status, peers: readonly Peer[]): Verdict {
  const { paused, problems, totals } = status
  const missing = totals.missing > 0 && `${counted(totals.missing, 'device')} missing`
  const withMissing = (headline: string): string => (missing ? `${headline}, ${missing}` : headline)
  if (problems.length > 0) return ['bad', withMissing(counted(problems.length, 'problem'))]
  if (paused) return ['off', withMissing('Paused')]
  return missing ? ['bad', missing] : verdictOnLinks(status, peers)
}

/** The counts come from the totals, since most of a large fleet's `peers` are some seconds old. */
function verdictOnLinks({ totals }: Status, peers: readonly Peer[]): Verdict {
  const idle = peers.filter(({ connected, canSync }) => connected && !canSync)
  const linked = totals.connected - idle.length
  const behind = totals.connected - totals.inSync - idle.filter(({ inSync }) => !inSync).length
  const lagging = behind > 0 ? peers.filter(({ canSync, inSync }) => canSync && !inSync) : []
  if (totals.connected === 0) return ['off', totals.peers === 0 ? 'Running alone' : 'No peer is linked']
  if (linked <= 0) return ['off', 'No linked peer to sync with']
  if (lagging.some(({ error }) => error !== null)) return ['bad', 'A sync is failing']
  if (behind > lagging.filter(({ ahead }) => ahead).length) return ['busy', `Syncing with ${counted(behind, 'peer')}`]
  if (behind > 0) return ['busy', 'A reader is ahead']
  if (peers.some(({ owed }) => owed)) return ['busy', 'Writes are undelivered']
  return ['good', `In sync with ${counted(linked, 'peer')}`]
}

function figure(name: string, value: string, tone?: string): Element {
  return html('div', {}, html('dt', {}, name), html('dd', { class: tone }, value))
}
