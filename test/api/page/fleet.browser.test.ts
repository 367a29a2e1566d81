import { expect, test } from 'vitest'
import { CliNode, until } from '../../support/processes.js'
import { load, post, press, shows, visit } from './browser.js'
import { admitCrowd } from './crowd.js'

const startAs = (name, ...args) => new CliNode({ env: { PEELSYNC_NAME: name } }).start(...args)
const names = (page) => page.locator('#members tbody th > :first-child').allTextContents()
const cells = (page, name) =>
  page.locator('#members tbody tr').filter({ hasText: name }).locator('td').allTextContents()
const lists = (page, wanted) => until(async () => expect(await names(page)).toEqual(wanted))
const sortBy = (page, heading) => page.getByRole('button', { name: heading, exact: true }).press('Enter')
const pumps = (from, count, step = 1) => Array.from({ length: count }, (_, i) => `pump-${from + step * i}`)

test('it names devices and writers, and is not green while a device is missing', async () => {
  const [hub, roof, cellar] = await Promise.all([
    startAs('hub'),
    startAs('roof', '--no-listen'),
    startAs('cellar', '--no-listen'),
  ])
  const odd = '<img src=x>\u202e'
  await post(roof, 'join', await post(hub, 'invites'))
  await post(cellar, 'join', await post(hub, 'invites', { write: ['readings/{name}'], read: [odd] }))
  const page = await visit(hub)
  await shows(page, 'h1 .good', 'In sync with 2 peers')
  await shows(page, '#identity', `hub · ${hub.info.peerId}`)
  await lists(page, ['cellar', 'roof', 'hub'])
  expect(await page.locator('#map text').allTextContents()).toEqual(['cellar', 'roof', 'hub'])
  expect(await page.getAttribute('#members tbody th > span', 'title')).toBe(cellar.info.peerId)
  await until(async () =>
    expect(await cells(page, 'cellar')).toEqual([
      expect.stringMatching(/^In sync↑/),
      'Now',
      'Now',
      expect.stringMatching(/^\d+\.\d+\.\d+/),
      expect.stringMatching(/^Under 1 s$| s (ahead|behind)$/),
      '',
      'write readings/cellarread <img src=x>U+202E',
    ]),
  )
  expect(await page.locator('main img').count()).toBe(0)

  await post(roof, 'pause')
  await shows(page, 'h1 .bad', /^1 device missing$/)
  expect(await page.title()).toBe('1 device missing · hub · peelsync')
  await shows(page, '.spoke.missing', 'roof')
  await lists(page, ['roof', 'cellar', 'hub'])
  const [link, lastSeen, lastInSync, , , ended] = await cells(page, 'roof')
  const time = expect.stringMatching(/\d:\d\d/)
  expect([link, lastSeen, lastInSync, ended]).toEqual(['Missing', time, time, expect.stringMatching(/\w/)])
  await page.getByRole('switch').press('Space')
  await lists(page, ['roof'])
  await page.getByRole('switch').press('Space')

  for (const [heading, ascending, descending] of [
    ['Name', 'cellar hub roof', 'roof hub cellar'],
    ['Link', 'roof cellar hub', 'hub cellar roof'],
    ['Last seen', 'roof cellar hub', 'cellar roof hub'],
    ['Last in sync', 'roof cellar hub', 'cellar roof hub'],
    ['Release', 'cellar hub roof', 'cellar hub roof'],
    ['Last link ended', 'roof cellar hub', 'roof cellar hub'],
    ['Rights', 'hub roof cellar', 'cellar roof hub'],
  ]) {
    await sortBy(page, heading)
    const first = (await names(page)).join(' ')
    await sortBy(page, heading)
    expect([heading, first, (await names(page)).join(' ')]).toEqual([heading, ascending, descending])
  }

  await load(hub, [{ key: 'target', value: '21' }])
  await load(roof, [{ key: 'target', value: '19' }])
  await post(roof, 'resume')
  await shows(page, 'h1 .good', 'In sync with 2 peers')
  await shows(page, '#exchanges tbody td', /^roof$/)
  for (const name of ['hub', 'roof']) await shows(page, '#conflicts [role=group]', new RegExp(`^${name} at `))
})

test('2,000 members are searched and sorted a page at a time, and the table keeps its place', async () => {
  const hub = new CliNode()
  const peerIds = await admitCrowd(hub.dir, 2000)
  const page = await visit(await hub.start())
  await shows(page, 'h1 .bad', '2,000 devices missing')
  await shows(page, '#map', '2,000 peers are too many to draw')
  await lists(page, pumps(1, 50))
  expect(await page.textContent('#members-count')).toBe('2,001 members, by link, ascending')
  expect(await page.locator('body *').count()).toBeLessThan(2000)
  await press(page.locator('#members-pager'), 'Next')
  expect(await names(page)).toEqual(pumps(51, 50))

  await sortBy(page, 'Name')
  expect(await names(page)).toEqual(['hub', ...pumps(1, 49)])
  await sortBy(page, 'Name')
  expect(await names(page)).toEqual(pumps(2000, 50, -1))
  expect(await page.locator('[aria-sort=descending]').allTextContents()).toEqual(['Name▼'])
  for (const [search, found] of [
    ['PUMP-199', [...pumps(1999, 10, -1), 'pump-199']],
    ['missing config/pump-777', ['pump-777']],
    [peerIds[41], ['pump-42']],
    [`…${peerIds[41].slice(-6)}`, ['pump-42']],
    ['.*', []],
  ]) {
    await page.fill('#search', search)
    expect(await names(page)).toEqual(found)
  }
  await shows(page, '#members', 'No member matches')

  await page.fill('#search', 'pump-1')
  await page.getByRole('switch').check()
  await press(page.locator('#members-pager'), 'Next')
  await page.getByRole('button', { name: 'Clock skew' }).focus()
  await page.evaluate(() => (document.querySelector('#members').scrollTop = 300))
  const place = async () => [
    await names(page),
    await page.inputValue('#search'),
    await page.evaluate(() => [document.activeElement.textContent, document.querySelector('#members').scrollTop]),
  ]
  await shows(page, '#members-count', '1,111 of 2,001')
  const before = await place()
  expect(before).toEqual([pumps(1949, 50, -1), 'pump-1', ['Clock skew', 300]])
  await post(hub, 'revoke', { target: peerIds[0] })
  await shows(page, '#members-count', '1,110 of 2,001')
  expect(await place()).toEqual(before)

  await page.setViewportSize({ width: 320, height: 640 })
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
})

test('it polls a status of bounded size, says what that leaves out, and opens any collection by name', async () => {
  const hub = new CliNode()
  await admitCrowd(hub.dir, 60)
  await hub.start()
  const last = 'z <b>&name=#?/..'
  const collections = [...Array.from({ length: 120 }, (_, i) => `c${100 + i}`), last]
  await Promise.all(collections.map((name) => load(hub, [{ key: `in ${name}`, value: '' }], name)))
  const page = await visit(hub)
  const polled = await (await page.waitForResponse(/status\?.*maxPeers/)).json()
  expect([Object.keys(polled.collections).length, polled.peers.length]).toEqual([100, 50])
  await shows(page, '#unlisted', 'Not listed: 21 more collections')
  await shows(page, '#figures', /0 of 60.*Keys121/)

  const open = async (name) => {
    await page.fill('#collection-name', name)
    await page.press('#collection-name', 'Enter')
  }
  await open(last)
  await shows(page, '#keys li', `in ${last}`)
  await shows(page, '#collections [aria-pressed=true]', last)
  await load(hub, [{ key: 'later', value: '' }], last)
  await shows(page, '#keys li', 'later')
  await open('x'.repeat(200))
  await shows(page, '#keys .banner', '128')
  expect(await page.locator('#keys li').count()).toBe(0)
})

test('the headline and the table know of links that the bounded status leaves out, and of wrong clocks', async () => {
  const hub = new CliNode()
  await admitCrowd(hub.dir, 60)
  await hub.start()
  const [status, members] = [await hub.status(), await (await hub.http('/v1/members')).json()]
  const page = await visit(hub)
  // Sixty daemons would be too slow to start, so the replies say that the members are linked.
  const peers = status.peers.map((peer) => ({ ...peer, connected: true, canSync: true, inSync: true }))
  const last = peers.at(-1)
  const skews = { 'pump-7': -3 * 3_600_000, 'pump-8': 40_000, 'pump-9': 5 }
  const json = members.map((member) => ({ ...member, missing: false, clockSkewMs: skews[member.name] ?? null }))
  await page.route(/v1\/members/, (route) => route.fulfill({ json }))
  await page.route(/v1\/status/, (route) => {
    const maxPeers = Number(new URL(route.request().url()).searchParams.get('maxPeers') ?? Infinity)
    const totals = { ...status.totals, connected: 60, missing: 0, inSync: peers.filter((peer) => peer.inSync).length }
    return route.fulfill({ json: { ...status, peers: peers.slice(0, maxPeers), totals } })
  })
  await page.reload()
  await shows(page, 'h1 .good', 'In sync with 60 peers')
  last.inSync = false
  await shows(page, 'h1 .busy', 'Syncing with 1 peer')
  last.error = 'Out of <i>room</i>'
  await page.reload()
  await shows(page, 'h1 .bad', 'A sync is failing')
  await shows(page, '#members tbody tr:first-child', new RegExp(`^${last.name}….*Failing.*Out of <i>room</i>`))
  Object.assign(last, { canSync: false, error: null })
  await page.reload()
  await shows(page, 'h1 .good', 'In sync with 59 peers')

  await sortBy(page, 'Clock skew')
  await sortBy(page, 'Clock skew')
  const shown = await page.locator('#members td:nth-child(6)').allTextContents()
  expect(shown.slice(0, 4)).toEqual(['3 h behind', '40 s ahead', 'Under 1 s', ''])
})
