import { leftMsOf } from './api.js'
import { byId, type Child, html, render } from './dom.js'
import type { Rule } from './shapes.js'
import { literal, moment, number, span } from './text.js'

const headings = ['Collections', 'Deletes are kept', 'Values are kept']
const units = Object.entries({ y: 365.25 * 86_400_000, d: 86_400_000, h: 3_600_000, min: 60_000 })

export function showRetention(rules: readonly Rule[]): void {
  byId('policy').hidden = rules.length === 0
  const head = html('thead', {}, html('tr', {}, ...headings.map((name) => html('th', { scope: 'col' }, name))))
  const rows = rules.map(({ pattern, keepDeletesMs, maxAgeMs }) => {
    const cells = [html('code', {}, literal(pattern)), period(keepDeletesMs), period(maxAgeMs)]
    return html('tr', { 'data-key': pattern }, ...cells.map((cell) => html('td', {}, cell)))
  })
  render('rules', html('table', {}, head, html('tbody', {}, ...rows)))
}

export function lifetimeTag(expiresAt: number | undefined): Child {
  if (expiresAt === undefined) return undefined
  const leftMs = leftMsOf(expiresAt)
  return html('span', { class: 'tag off', title: moment(Date.now() + leftMs) }, `expires in ${span(leftMs)}`)
}

/** Exact, since an admin compares it with what was set. */
function period(ms: Rule['maxAgeMs']): Child {
  if (typeof ms !== 'number') return ms === 'forever' ? 'Forever' : html('span', { class: 'off' }, 'Not set')
  const [unit, unitMs] = units.find(([, length]) => ms >= length && (4 * ms) % length === 0) ?? ['s', 1000]
  return `${number(ms / unitMs)} ${unit}`
}
