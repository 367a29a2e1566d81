import { byId, html, render } from './dom.js'
import type { Fleet } from './fleet.js'
import { stateOf } from './link-state.js'
import { type Column, columns, linkColumn, nameColumn, type Row } from './member-columns.js'
import { type MemberQuery, select } from './member-query.js'
import { pager } from './pager.js'
import { counted, literal, number } from './text.js'

const rowsPerPage = 50
const searchField = byId('search') as HTMLInputElement
const silentSwitch = byId('silent') as HTMLInputElement
let rows: readonly Row[] = []
let order: Pick<MemberQuery, 'column' | 'isDescending'> = { column: linkColumn, isDescending: false }
let page = 0

searchField.addEventListener('input', () => turnTo(0))
silentSwitch.addEventListener('change', () => turnTo(0))

export function showMembers(fleet: Fleet): void {
  rows = fleet.members.map((member, index) => {
    const peer = fleet.peer(member.peerId)
    return { member, peer, state: stateOf(peer, member), index }
  })
  const { error } = fleet
  render('members-error', error && html('p', { class: 'banner bad' }, 'Could not read the members. ', literal(error)))
  show()
}

function turnTo(wanted: number): void {
  page = wanted
  show()
  byId('members').scrollTop = 0
}

function show(): void {
  if (rows.length === 0) return
  const found = select(rows, { search: searchField.value, onlySilent: silentSwitch.checked, ...order })
  const pages = Math.max(1, Math.ceil(found.length / rowsPerPage))
  page = Math.min(page, pages - 1)
  const shown = found.slice(page * rowsPerPage, (page + 1) * rowsPerPage)
  const head = html('thead', {}, html('tr', {}, ...columns.map(heading)))
  render(
    'members',
    html('table', { 'aria-label': 'Members' }, head, html('tbody', {}, ...shown.map(tableRow))),
    found.length === 0 && html('p', { class: 'empty' }, 'No member matches.'),
  )
  // Screen readers announce this line, which is how they tell of a search or a sort.
  const count = `${found.length < rows.length ? `${number(found.length)} of ` : ''}${counted(rows.length, 'member')}`
  render('members-count', `${count}, by ${order.column.heading.toLowerCase()}, ${direction()}`)
  const turn = (to: number): false | (() => void) => to >= 0 && to < pages && (() => turnTo(to))
  render('members-pager', pages > 1 && pager(`Page ${page + 1} of ${pages}`, turn(page - 1), turn(page + 1)))
}

function direction(): string {
  return order.isDescending ? 'descending' : 'ascending'
}

function heading(column: Column): Element {
  const isSorted = column === order.column
  const onclick = (): void => {
    order = { column, isDescending: isSorted && !order.isDescending }
    turnTo(0)
  }
  const arrow = html('span', { 'aria-hidden': 'true' }, isSorted && (order.isDescending ? '▼' : '▲'))
  const button = html('button', { onclick }, column.heading, arrow)
  return html('th', { scope: 'col', 'aria-sort': isSorted ? direction() : undefined }, button)
}

function tableRow(row: Row): Element {
  const cells = columns.map((column) =>
    column === nameColumn ? html('th', { scope: 'row' }, ...column.cell(row)) : html('td', {}, ...column.cell(row)),
  )
  return html('tr', { 'data-key': row.member.peerId }, ...cells)
}
