// Importing this gives a test file a Chromium of its own.
import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'

let browser
beforeAll(async () => {
  const executablePath = process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim()
  browser = await chromium.launch({ executablePath })
})
afterAll(() => browser.close())

export async function newPage() {
  const page = await browser.newPage()
  page.setDefaultTimeout(20_000)
  onTestFinished(() => page.close())
  return page
}

/** Every test also checks that the page throws nothing, breaks no policy, and keeps to the daemon's origin. */
export async function visit(node, fragment = `#token=${encodeURIComponent(node.token)}`) {
  const page = await newPage()
  const { token, info } = node
  const faults = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('console', (message) => /Policy|Trusted/.test(message.text()) && faults.push(message.text()))
  page.on('request', (request) => {
    const [url] = request.url().split('#')
    if (new URL(url).origin !== info.api || url.includes(token)) faults.push(url)
  })
  onTestFinished(() => expect(faults).toEqual([]))
  await page.goto(`${info.api}/${fragment}`)
  return page
}

export async function post(node, path, body = {}) {
  const response = await node.http(`/v1/${path}`, { method: 'POST', body: JSON.stringify(body) })
  expect(response.status, await response.clone().text()).toBe(200)
  return response.json()
}

export const load = (node, entries, name = 'default') =>
  post(node, `collections/-/import?${new URLSearchParams({ name })}`, { entries })
export const shows = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor()
export const press = (scope, name) => scope.getByRole('button', { name }).first().press('Enter')
