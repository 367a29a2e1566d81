import { html, render } from './dom.js'
import type { Status } from './shapes.js'
import { counted, literal, number, size } from './text.js'

export function showSummary(status: Status): void {
  const { peerId, role, founder, peers, problems } = status
  const collections = Object.values(status.collections)
  const total = (field: 'keys' | 'bytes' | 'conflicts'): number => collections.reduce((sum, one) => sum + one[field], 0)
  const [tone, headline] = verdictOf(status)
  document.title = `${headline} · peelsync`
  render('headline', html('span', { class: `state ${tone}` }, html('span', {}, headline)))
  render('identity', html('code', {}, peerId), ` · ${role ?? 'no role'}${founder ? ', founder' : ''}`)
  render(
    'figures',
    figure('Linked', `${peers.filter((peer) => peer.connected).length} of ${peers.length}`),
    figure('Keys', number(total('keys'))),
    figure('Stored', size(total('bytes'))),
    figure('Conflicts', number(total('conflicts')), total('conflicts') > 0 ? 'busy' : undefined),
  )
  render('problems', ...problems.map(({ message }) => html('p', { class: 'banner bad' }, literal(message))))
}

function verdictOf({ paused, peers, problems }: Status): [tone: string, headline: string] {
  const linked = peers.filter((peer) => peer.canSync)
  const behind = linked.filter((peer) => !peer.inSync)
  if (problems.length > 0) return ['bad', counted(problems.length, 'problem')]
  if (paused) return ['off', 'Paused']
  if (linked.length === 0 && peers.some((peer) => peer.connected)) return ['off', 'No linked peer to sync with']
  if (linked.length === 0) return ['off', peers.length === 0 ? 'Running alone' : 'No peer is linked']
  if (behind.some((peer) => peer.error !== null)) return ['bad', 'A sync is failing']
  if (behind.some((peer) => !peer.ahead)) return ['busy', `Syncing with ${counted(behind.length, 'peer')}`]
  if (behind.length > 0) return ['busy', 'A reader is ahead']
  if (peers.some((peer) => peer.owed)) return ['busy', 'Writes are undelivered']
  return ['good', `In sync with ${counted(linked.length, 'peer')}`]
}

function figure(name: string, value: string, tone?: string): Element {
  return html('div', {}, html('dt', {}, name), html('dd', { class: tone }, value))
}
