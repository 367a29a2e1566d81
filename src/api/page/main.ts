import { isRefusal, readStatus, Refusal } from './api.js'
import { showCollections } from './collections.js'
import { byId, html, render } from './dom.js'
import { showExchanges } from './exchanges.js'
import { Fleet } from './fleet.js'
import { showLinks } from './links.js'
import { showMembers } from './members.js'
import { showRetention } from './retention.js'
import type { Status } from './shapes.js'
import { showSummary } from './summary.js'
import { literal, moment } from './text.js'
import { takeToken } from './token.js'
import { showTraffic } from './traffic.js'

const minPollMs = 1000
const maxPollMs = 5000
/** A daemon that is slow to answer gets this many times as long for its other work. */
const restFactor = 10
const fleet = new Fleet()
/** Undefined while the daemon is away, so that a late reply about the fleet does not bring back the headline. */
let latest: Status | undefined
let timer: number | undefined
let polls = 0
let heardAt: number | undefined

/** A tab that is hidden, or has no valid token, asks the daemon nothing. */
async function poll(): Promise<void> {
  clearTimeout(timer)
  if (document.hidden) return
  const turn = ++polls
  const askedAtMs = performance.now()
  const reply = await readStatus().catch((error: Error) => error)
  if (turn !== polls) return
  const isLocked = isRefusal(reply, 401)
  const pollMs = Math.min(maxPollMs, Math.max(minPollMs, restFactor * (performance.now() - askedAtMs)))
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
  latest = status
  fleet.note(status)
  showFleet(status)
  showTraffic(status.traffic)
  showExchanges(status)
  showCollections(status)
  showRetention(status.retention)
  void refreshFleet(status)
}

function showFleet(status: Status): void {
  showSummary(status, fleet)
  showLinks(status, fleet)
  showMembers(fleet)
}

async function refreshFleet(status: Status): Promise<void> {
  if ((await fleet.refresh(status)) && latest !== undefined) showFleet(latest)
}

function showAway(error: Error): void {
  const cause = error instanceof Refusal ? error.message : 'The daemon is not answering.'
  const age = heardAt === undefined ? '' : ` What you see is from ${moment(heardAt)}.`
  showConnection('bad', 'Offline', `${cause}${age} This page keeps trying.`)
}

function showConnection(tone: string, label: string, notice?: string): void {
  if (tone !== 'good') {
    document.title = `${label} · peelsync`
    latest = undefined
  }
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
