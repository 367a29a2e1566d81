// Makes docs/images/status-page.png from a real cluster on loopback. Build first.
// With a folder as its argument, it also writes dark and phone views there.
import { execFileSync, spawn } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { randomInt, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { chromium } from 'playwright-core'

const root = fileURLToPath(new URL('..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'peelsync-screenshot-'))
const stops: (() => Promise<unknown>)[] = []

async function startNode(name: string) {
  const dir = join(scratch, name)
  const args = ['--dir', dir, 'start', '--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0']
  const child = spawn(process.execPath, [join(root, 'dist/cli/main.js'), ...args], {
    env: { ...process.env, PEELSYNC_NAME: name },
  })
  const ended = once(child, 'exit')
  stops.push(() => (child.kill(), ended))
  let api = ''
  for await (const line of createInterface(child.stderr)) {
    if (!line.includes('"msg":"running')) continue
    api = JSON.parse(line).api
    break
  }
  if (api === '') throw new Error(`The daemon of ${name} did not start.`)
  child.stderr.resume()
  const token = readFileSync(join(dir, 'api-token'), 'utf8').trim()
  const post = async (path: string, body = {}) => {
    const init = { method: 'POST', headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) }
    const response = await fetch(`${api}/v1/${path}`, init)
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`)
    return (await response.json()) as object
  }
  const load = (collection: string, entries: object[]) => post(`collections/${collection}/import`, { entries })
  return { link: `${api}/#token=${encodeURIComponent(token)}`, post, load }
}

function readings(place: string, count: number) {
  return Array.from({ length: count }, (_, i) => ({
    key: `${place}/${String(i).padStart(5, '0')}`,
    value: JSON.stringify({ id: randomUUID(), celsius: randomInt(150, 240) / 10, humidity: randomInt(40, 70) }),
  }))
}

try {
  const [hub, roof, cellar, van] = await Promise.all(['hub', 'roof', 'cellar', 'van'].map(startNode))
  await roof.post('join', await hub.post('invites'))
  const confined = { write: ['sensors', 'logs/{name}'], read: ['settings'] }
  for (const node of [cellar, van]) await node.post('join', await hub.post('invites', confined))
  await van.post('sync')
  await van.post('pause')
  await hub.load('sensors', readings('hall', 5000))
  await hub.load('settings', [{ key: 'heating/hours', value: '06:30-22:00' }])
  for (const node of [roof, cellar]) await node.post('sync')
  await roof.post('pause')
  await roof.load('sensors', readings('roof', 24))
  await roof.load('settings', [{ key: 'heating/target', value: '{"celsius": 19.5}' }])
  await hub.load('settings', [{ key: 'heating/target', value: '{"celsius": 21}' }])
  await roof.post('resume')

  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
  })
  stops.push(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1200, height: 800 } })
  await page.goto(hub.link)
  await page.getByText('Keep this version').first().waitFor()
  // Writes at an uneven pace, for the plot.
  for (let second = 0; second < 24; second++) {
    const count = Math.round(14 + 9 * Math.sin(second / 2) + 4 * Math.sin(second * 1.7))
    await Promise.all([cellar.load('sensors', readings(`cellar/${second}`, count)), sleep(1000)])
  }
  await page.getByRole('heading', { name: '1 device missing' }).waitFor()
  await page.screenshot({ path: join(root, 'docs/images/status-page.png'), fullPage: true })
  const others = process.argv[2]
  if (others !== undefined) {
    await page.emulateMedia({ colorScheme: 'dark' })
    await page.screenshot({ path: join(others, 'dark.png'), fullPage: true })
    await page.setViewportSize({ width: 390, height: 800 })
    await page.screenshot({ path: join(others, 'phone.png'), fullPage: true })
  }
} finally {
  await Promise.all(stops.map((stop) => stop()))
  rmSync(scratch, { recursive: true, force: true })
}
