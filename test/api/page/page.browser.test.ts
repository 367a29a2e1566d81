import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { CliNode, converged, until } from '../../support/processes.js'
import { load, newPage, post, press, shows, visit } from './browser.js'

const read = (node, key) => node.http(`/v1/collections/default/keys/${key}`)

test('it needs the link, hides the token, and outlasts a reload and a restart of the daemon', async () => {
  const node = await new CliNode().start()
  const page = await visit(node, '')
  await shows(page, '#locked', 'peelsync status')
  await Promise.all([
    page.waitForResponse((reply) => reply.status() === 401),
    page.goto(`${node.info.api}/#token=wrong`),
  ])
  expect(await page.isVisible('#node')).toBe(false)
  await page.goto(/http\S+#token=\S+/.exec(await node.run(['status']))[0])
  await shows(page, 'h1', 'Running alone')
  expect(page.url()).toBe(`${node.info.api}/`)
  await page.reload()
  await shows(page, '#peers', 'No peers yet')

  await node.stop()
  await shows(page, '#notice', 'not answering')
  await node.start('--api', new URL(node.info.api).host)
  await load(node, [{ key: 'back', value: '1' }])
  await shows(page, '#keys', 'back')
  expect(await page.textContent('#notice')).toBe('')
})

test('it pages through keys, keeps its place while they change, and shows any name or value as text', async () => {
  const node = await new CliNode().start()
  const markup = '<img src=x onerror=alert(1)>'
  await load(
    node,
    Array.from({ length: 70 }, (_, i) => ({ key: `k${100 + i}`, value: `value ${i}` })),
  )
  const odd = [
    [{ key: '..', value: 'dots' }, '..', 'dots'],
    [{ key: markup, value: markup }, markup, markup],
    [{ key: 'a\u202eb\n&#?', value: 'x\u001by' }, 'aU+202EbU+000A&#?', 'xU+001By'],
    [{ key: 'binary', base64: '/wAB' }, 'binary', 'ff 00 01'],
    [{ key: 'empty', value: '' }, 'empty', 'An empty value'],
    [{ key: 'large', value: '€'.repeat(1e6) }, 'large', 'Text, 3 MB. The first 4 kB'],
  ]
  const names = ['..', '__proto__', markup]
  for (const name of names) await load(node, [{ key: `in ${name}`, value: '' }], name)
  await load(
    node,
    odd.map(([entry]) => entry),
    '..',
  )
  const page = await visit(node)

  await press(page, 'k140')
  await shows(page, '#keys pre', 'value 40')
  await page.evaluate(() => getSelection().selectAllChildren(document.querySelector('#keys pre')))
  const place = () =>
    page.evaluate(() => [
      document.activeElement.textContent,
      getSelection().toString(),
      document.querySelector('#keys ul').scrollTop,
    ])
  const before = await place()
  expect(before).toEqual([expect.stringContaining('k140'), 'value 40', expect.toSatisfy((top) => top > 0)])
  await load(node, [{ key: 'k141a', value: 'new' }])
  await shows(page, '#keys li', 'k141a')
  expect(await place()).toEqual(before)
  await press(page, 'Next')
  await shows(page, '#keys li', 'k169')
  expect(await page.locator('#keys li').count()).toBe(21)
  await page.fill('#prefix', 'k12')
  await until(async () => expect(await page.locator('#keys li').count()).toBe(10))

  for (const name of names.toReversed()) {
    await press(page.locator('#collections'), name)
    await shows(page, '#keys li', `in ${name}`)
  }
  for (const [, key, value] of odd) {
    await page.locator('#keys button').filter({ hasText: key }).first().press('Enter')
    await shows(page, '#keys .preview', value)
  }
  expect(await page.locator('main img').count()).toBe(0)
  await page.setViewportSize({ width: 320, height: 640 })
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
})

test('it shows links, exchanges and traffic, and settles a conflict only as it was shown', async () => {
  const [here, there] = await Promise.all([new CliNode().start(), new CliNode().start()])
  const keys = ['chosen', 'dropped', 'raced']
  await load(
    here,
    keys.map((key) => ({ key, value: 'mine' })),
  )
  await load(
    there,
    keys.map((key) => ({ key, base64: '/wAB' })),
  )
  const page = await visit(here)
  await shows(page, 'h1', 'Running alone')
  await post(there, 'join', await post(here, 'invites'))
  await shows(page, 'h1', 'In sync with 1 peer')
  expect(await page.locator('.spoke.good').count()).toBe(1)
  await shows(page, '#exchanges tbody tr', /default.*% of/)
  const heights = (await page.getAttribute('.sent polyline', 'points'))
    .split(' ')
    .map((point) => Number(point.split(',')[1]))
  expect(Math.min(...heights)).toBeLessThan(100)

  const card = (key) => page.locator('article').filter({ hasText: key })
  await press(card('chosen').getByRole('group').filter({ hasText: 'ff 00 01' }), 'Keep')
  await card('chosen').waitFor({ state: 'detached' })
  await press(card('dropped'), 'Delete key')
  await press(card('dropped'), 'Delete on every node?')
  await card('dropped').waitFor({ state: 'detached' })
  await page.route(/\/batch/, async (route) => {
    await load(here, [{ key: 'raced', value: 'newer' }])
    await route.continue()
  })
  await press(card('raced'), 'Keep')
  await shows(page, '#outcome', 'raced changed meanwhile')
  await converged(here, there)
  expect(Buffer.from(await (await read(there, 'chosen')).arrayBuffer()).toString('hex')).toBe('ff0001')
  expect((await read(there, 'dropped')).status).toBe(404)
  expect(await (await read(there, 'raced')).text()).toBe('newer')
  await there.stop()
  await shows(page, '#members td', /Missing|Not linked/)

  // Forty daemons would be too slow to start, so the real peer is repeated.
  const status = await here.status()
  const peers = Array.from({ length: 40 }, (_, i) => ({
    ...status.peers[0],
    peerId: `peer${i}`,
    name: null,
    connected: i % 4 === 0,
    inSync: i % 8 === 0,
  }))
  const problems = [{ code: 'UNREACHABLE', message: '<b>No answer</b>' }]
  await page.route(/\/status/, (route) => route.fulfill({ json: { ...status, peers, problems } }))
  await shows(page, '#problems', '<b>No answer</b>')
  const dots = await page
    .locator('.spoke circle')
    .evaluateAll((all) => all.map(({ cx, cy, r }) => [cx, cy, r].map((length) => length.baseVal.value)))
  expect(dots).toHaveLength(40)
  for (const [i, [x, y, radius]] of dots.entries()) {
    expect(Math.hypot(x - dots.at(i - 1)[0], y - dots.at(i - 1)[1])).toBeGreaterThan(2 * radius)
  }
})

test('a page from another loopback origin gets nothing, even with the token', async () => {
  const node = await new CliNode().start()
  const other = createServer((_request, response) => response.setHeader('content-type', 'text/html').end('<p>other'))
  await once(other.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void other.close())
  const page = await newPage()
  await page.goto(`http://127.0.0.1:${other.address().port}`)
  const outcomes = await page.evaluate(
    async ({ api, token }) => {
      const headers = { authorization: `Bearer ${token}` }
      const tries = await Promise.allSettled([
        fetch('/'),
        fetch(`${api}/v1/status`, { headers }),
        fetch(`${api}/v1/collections/default/keys/planted`, { method: 'PUT', headers, body: 'x' }),
        fetch(`${api}/v1/pause`, { method: 'POST', mode: 'no-cors' }),
        fetch(`${api}/healthz`),
      ])
      return tries.map(({ status }) => status)
    },
    { api: node.info.api, token: node.token },
  )
  expect(outcomes).toEqual(['fulfilled', 'rejected', 'rejected', 'rejected', 'rejected'])
  expect(await node.status()).toMatchObject({ paused: false, collections: { default: { keys: 0 } } })
})
