import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CliNode, root } from '../../support/processes.js'

test('the page and its files are served without a token, under a strict policy, and nothing else is', async () => {
  const { info } = await new CliNode().start()
  const page = await fetch(info.api)
  expect(page.headers.get('content-type')).toBe('text/html; charset=utf-8')
  const policy = page.headers.get('content-security-policy')
  for (const rule of ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "trusted-types 'none'"]) {
    expect(policy).toContain(rule)
  }
  expect(policy).not.toMatch(/unsafe|\*|http|data:/)
  expect(await page.text()).not.toMatch(/<script(?![^>]* src=)|<style|\s(style|on\w+)=|\/\//)

  const types = { js: 'text/javascript', css: 'text/css', svg: 'image/svg+xml', html: 'text/html' }
  const sources = readdirSync(join(root, 'src/api/page')).filter((name) => name !== 'tsconfig.json')
  for (const name of sources.map((source) => source.replace(/\.ts$/, '.js'))) {
    const { status, headers } = await fetch(`${info.api}/page/${name}`)
    expect([name, status]).toEqual([name, 200])
    expect(headers.get('content-type')).toBe(`${types[name.split('.')[1]]}; charset=utf-8`)
    expect(headers.get('x-content-type-options')).toBe('nosniff')
    expect(headers.get('content-security-policy')).toBe(policy)
  }
  for (const name of ['missing.js', '..%2Fserver.js', '..%5Cserver.js', 'shapes.d.ts', 'main.js%00', 'main.js%0A']) {
    expect([name, (await fetch(`${info.api}/page/${name}`)).status]).toEqual([name, 404])
  }
})
