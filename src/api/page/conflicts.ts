import { isRefusal, listConflicts, settle } from './api.js'
import { byId, html, render } from './dom.js'
import { Listing } from './listing.js'
import { preview, sampleOf } from './preview.js'
import { lifetimeTag } from './retention.js'
import type { Conflict, Value, Version } from './shapes.js'
import { literal, messageOf, moment, shortId } from './text.js'

export const conflicts = new Listing(listConflicts, show)

let isSettling = false
/** The conflict whose deletion waits for a second press. */
let deleting: string | undefined

function show(): void {
  const { items = [], name = '' } = conflicts.shown ?? {}
  render('conflicts', ...items.map((conflict) => card(name, conflict)), items.length > 0 && conflicts.footer())
}

function card(name: string, conflict: Conflict): Element {
  // With the version in it, a conflict that changes gets new buttons, and a press meant for the old ones is lost.
  const identity = JSON.stringify([name, conflict.key, conflict.version])
  const choose = (value: Value): void => void settleAs(name, conflict, value)
  const onclick = (): void => {
    if (deleting === identity) return choose({ value: null })
    deleting = identity
    show()
  }
  return html(
    'article',
    { 'data-key': identity },
    html(
      'header',
      {},
      html('h3', {}, html('span', { class: 'tag busy' }, 'conflict'), ' ', html('code', {}, literal(conflict.key))),
      html('button', { class: 'bad', onclick }, deleting === identity ? 'Delete on every node?' : 'Delete key'),
    ),
    html('div', { class: 'versions' }, ...conflict.versions.map((version, i) => option(version, i === 0, choose))),
  )
}

function option(version: Version, isWinner: boolean, choose: (value: Value) => void): Element {
  const { writer, member, time, value } = version
  const origin = writer === null ? 'Baseline' : `${member ?? `Writer ${shortId(writer)}`} at ${moment(time)}`
  return html(
    'div',
    { role: 'group', 'aria-label': origin },
    html(
      'small',
      { title: writer === null ? undefined : `Writer ${writer}` },
      origin,
      ' ',
      isWinner && html('span', { class: 'tag good' }, 'current'),
      lifetimeTag(version.expiresAt),
    ),
    value === null ? html('p', { class: 'empty' }, 'Deleted') : preview(sampleOf(version)),
    html('button', { onclick: () => choose(version) }, 'Keep this version'),
  )
}

async function settleAs(name: string, conflict: Conflict, value: Value): Promise<void> {
  if (isSettling) return
  isSettling = true
  const tell = (tone: string, before: string, after: string): void =>
    render(
      'outcome',
      html('p', { class: `banner ${tone}` }, before, html('code', {}, literal(conflict.key)), literal(after)),
    )
  try {
    await settle(name, conflict, value)
    tell('good', value.value === null ? 'Deleted ' : 'Settled ', '.')
  } catch (error) {
    if (isRefusal(error, 412)) tell('busy', 'Nothing was written: ', ' changed meanwhile. Look at it again.')
    else tell('bad', 'Could not settle ', `. ${messageOf(error)}`)
  }
  byId('outcome').focus()
  await conflicts.load()
  isSettling = false
}
