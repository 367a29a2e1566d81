import { unlistedIn } from './collections.js'
import { type Child, html, render } from './dom.js'
import type { Exchange, Status } from './shapes.js'
import { literal, moment, named, number, size } from './text.js'

const methodNames = { iblt: 'IBLT', bloom: 'Bloom', stream: 'Stream' }
const headings = ['When', 'Peer', 'Collection', 'Method', 'Records', 'Finding', 'In all', 'Beside the store']

export function showExchanges(status: Status): void {
  const { exchanges, collections } = status
  // A list that is whole leaves out only empty collections.
  const unlistedBytes = unlistedIn(status) > 0 ? undefined : 0
  const sizes = new Map(Object.entries(collections).map(([name, { bytes }]) => [name, bytes]))
  const head = html('thead', {}, html('tr', {}, ...headings.map((name) => html('th', { scope: 'col' }, name))))
  const rows = exchanges.map((exchange) => row(exchange, sizes.get(exchange.collection) ?? unlistedBytes))
  render(
    'exchanges',
    rows.length === 0
      ? html('p', { class: 'empty' }, 'None has found a difference since the daemon started.')
      : html('table', {}, head, html('tbody', {}, ...rows)),
  )
}

function row(exchange: Exchange, storeBytes: number | undefined): Element {
  const { time, peerId, collection, methods, findingBytes, dropped } = exchange
  const bytes = findingBytes + exchange.recordBytes
  const cells: Child[] = [
    html('span', { title: `It took ${number(exchange.ms)} ms` }, moment(time)),
    named(exchange),
    literal(collection),
    methods.map((method) => methodNames[method]).join(' + ') || 'None',
    `↑ ${number(exchange.recordsSent)} ↓ ${number(exchange.recordsReceived)}${dropped > 0 ? `, ${number(dropped)} dropped` : ''}`,
    size(findingBytes),
    size(bytes),
    ending(exchange) ?? share(bytes, storeBytes),
  ]
  const key = `${time} ${peerId} ${collection}`
  return html('tr', { 'data-key': key }, ...cells.map((cell, i) => html('td', { 'data-label': headings[i] }, cell)))
}

function ending({ error, cancelled }: Exchange): Child {
  if (cancelled) return html('span', { class: 'off' }, 'Cancelled')
  return error === null ? undefined : html('span', { class: 'bad' }, 'Failed: ', literal(error))
}

function share(bytes: number, storeBytes: number | undefined): Child {
  if (storeBytes === undefined) return html('span', { class: 'off' }, 'Not listed')
  if (storeBytes === 0) return 'It is empty'
  const percent = Number(((100 * bytes) / storeBytes).toPrecision(2))
  const ratio = percent < 0.01 ? '<0.01%' : `${number(percent)}%`
  const bar = html('progress', { max: storeBytes, value: bytes, 'aria-hidden': 'true' })
  return html('span', { class: 'share' }, bar, `${ratio} of ${size(storeBytes)}`)
}
