import { isRefusal, readStatus, Refusal } from './api.js'
import { showCollections } from './collections.js'
import { byId, html, render } from './dom.js'
import { showExchanges } from './exchanges.js'
import { showLinks } from './links.js'
import type { Status } from './shapes.js'
import { showSummary } from './summary.js'
import { literal, moment } from './text.js'
import { takeToken } from './token.js'
import { showTraffic } from './traffic.js'

const pollMs = 1000
let timer: number | undefined
let polls = 0
let heardAt: number | undefined

/** A tab that is hidden, or has no valid token, asks the daemon nothing. */
async function poll(): Promise<void> {
  clearTimeout(timer)
  if (document.hidden) return
  const turn = ++polls
  const reply = await readStatus().catch((error: Error) => error)
  if (turn !== polls) return
  const isLocked = isRefusal(reply, 401)
  if (!isLocked) timer = setTimeout(() => void poll(), pollMs)
  if (isLocked) showConnection('off', 'Locked')
  else if (reply instanceof Error) showAway(reply)
  else show(reply)
  byId('locked').hidden = !isLocked
  byId('node').hidden = isLocked || heardAt === undefined
}

function show(status: Status): void {
  heardAt = Date.now()
  showConnection('good', 'Live')
  showSummary(status)
  showLinks(status)
  showTraffic(status.traffic)
  showExchanges(status)
  showCollections(status)
}

function showAway(error: Error): void {
  const cause = error instanceof Refusal ? error.message : 'The daemon is not answering.'
  const age = heardAt === undefined ? '' : ` What you see is from ${moment(heardAt)}.`
  showConnection('bad', 'Offline', `${cause}${age} This page keeps trying.`)
}

function showConnection(tone: string, label: string, notice?: string): void {
  if (tone !== 'good') document.title = `${label} · peelsync`
  byId('node').classList.toggle('stale', notice !== undefined)
  render('connection', html('span', { class: `state ${tone}` }, label))
  render('notice', notice && html('p', { class: 'banner bad' }, literal(notice)))
}

function start(): void {
  takeToken()
  void poll()
}

addEventListener('hashchange', start)
document.addEventListener('visibilitychange', () => void poll())
start()
