import { expect, test } from 'vitest'
import { CliNode, launch, pair, until } from '../../support/processes.js'
import { load, post, press, shows, visit } from './browser.js'

test('it shows lifetimes, tombstones and the policy, and finds collections by a part of their name', async () => {
  const node = await new CliNode().start()
  await load(node, [
    { key: 'session', value: '', ttlMs: 5 * 3_600_000 },
    { key: 'gone', value: '' },
  ])
  await node.http('/v1/collections/default/keys/gone', { method: 'DELETE' })
  await Promise.all(Array.from({ length: 110 }, (_, i) => load(node, [{ key: 'k', value: '' }], `r/Pump-${100 + i}`)))
  const page = await visit(node)
  await shows(page, '#keys li', /session.*expires in 5 h/)
  await shows(page, '#collections', '1 tombstone')
  expect(await page.isVisible('#policy')).toBe(false)
  await post(node, 'retain', { pattern: '<b>/*', keepDeletesMs: 36 * 3_600_000, maxAgeMs: 'forever' })
  await shows(page, '#rules tr', '<b>/*1.5 dForever')

  await load(node, [{ key: 'brief', value: '', ttlMs: 4000 }])
  await shows(page, '#keys li', 'brief')
  await page.locator('#keys li', { hasText: 'brief' }).waitFor({ state: 'detached' })

  await page.fill('#collection-name', 'pump-20')
  await shows(page, '#unlisted', 'Found 10 collections.')
  await press(page.locator('#collections'), 'r/Pump-209')
  await shows(page, '#keys li', /^k/)

  await post(node, 'retain', { pattern: 'readings/*', maxAgeMs: 365.25 * 86_400_000 })
  await load(node, [{ key: 'sessions/ada', value: '', ttlMs: 400 * 86_400_000 }], 'r/Pump-209')
  await shows(page, '#rules tr', 'readings/*Not set1 y')
  await page.setViewportSize({ width: 340, height: 800 })
  const linesOf = (selector: string, hasText: string) =>
    page.locator(selector, { hasText }).evaluate((element) => {
      const range = document.createRange()
      range.selectNodeContents(element)
      return new Set([...range.getClientRects()].map(({ top }) => top)).size
    })
  expect([await linesOf('#rules code', 'readings/*'), await linesOf('#keys code', 'sessions/ada')]).toEqual([1, 1])
})

test('a sync that was cancelled is no failure', async () => {
  const [hub, node] = await pair()
  await load(
    hub,
    Array.from({ length: 300 }, (_, i) => ({
      key: `${i}`,
      value: crypto.getRandomValues(Buffer.alloc(5000)).toString('hex'),
    })),
  )
  await node.start('--no-discovery', '--download-limit', '100KB')
  const sync = launch(['--dir', node.dir, 'sync', hub.address])
  await until(async () => expect((await node.status()).traffic.receivedBytes).toBeGreaterThan(50_000))
  sync.child.kill('SIGINT')
  const page = await visit(node)
  await shows(page, '#exchanges td', 'Cancelled')
  expect(await page.textContent('#exchanges')).not.toContain('Failed')
})
