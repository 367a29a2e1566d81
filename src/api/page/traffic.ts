import { html, render, svg } from './dom.js'
import type { Traffic } from './shapes.js'
import { size } from './text.js'

interface Rate {
  readonly atMs: number
  readonly sent: number
  readonly received: number
}

const maxSpanMs = 300_000
const minSpanMs = 20_000
let rates: Rate[] = []
let last: (Traffic & { readonly atMs: number }) | undefined

/** The daemon keeps only totals, so the plot is of what this page has seen. */
export function showTraffic(totals: Traffic): void {
  const atMs = performance.now()
  if (last !== undefined) {
    const seconds = (atMs - last.atMs) / 1000
    // Totals start again from zero with the daemon.
    const rate = (now: number, before: number): number => (now < before ? now : now - before) / seconds
    const sent = rate(totals.sentBytes, last.sentBytes)
    rates.push({ atMs, sent, received: rate(totals.receivedBytes, last.receivedBytes) })
  }
  last = { ...totals, atMs }
  rates = rates.filter((rate) => atMs - rate.atMs < maxSpanMs)
  const spanMs = Math.max(minSpanMs, atMs - (rates.at(0)?.atMs ?? atMs))
  const top = roundUp(Math.max(100, ...rates.flatMap(({ sent, received }) => [sent, received])))
  const series = (side: 'sent' | 'received'): Element => {
    const xOf = (rate: Rate | undefined): number => 100 - (100 * (atMs - (rate?.atMs ?? atMs))) / spanMs
    const points = rates.map((rate) => `${xOf(rate)},${100 - (100 * rate[side]) / top}`).join(' ')
    const area = svg('polygon', { points: `${xOf(rates.at(0))},100 ${points} 100,100` })
    return svg('g', { class: side }, area, svg('polyline', { points }))
  }
  const legend = (side: 'sent' | 'received', total: number): Element =>
    html('span', { class: `state ${side}` }, `${size(rates.at(-1)?.[side] ?? 0)}/s ${side} (${size(total)} in all)`)
  render(
    'traffic',
    html('small', {}, `${size(top)}/s`),
    svg(
      'svg',
      { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img', 'aria-label': 'Bytes a second over time' },
      svg('path', { d: 'M0 0H100M0 50H100M0 100H100' }),
      series('received'),
      series('sent'),
    ),
    html('small', { class: 'axis' }, html('span', {}, `${Math.round(spanMs / 1000)} s ago`), html('span', {}, 'now')),
    html('p', { class: 'legend' }, legend('sent', totals.sentBytes), legend('received', totals.receivedBytes)),
  )
}

function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value))
  return Math.ceil(value / unit) * unit
}
