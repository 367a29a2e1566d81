import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { memberReply, statusReply } from '../../../src/api/forms/schemas.js'
import { routes } from '../../../src/api/server/routes/index.js'
import { awkwardKeys } from '../../support/nodes.js'
import { CliNode, until } from '../../support/processes.js'

const keys = '/v1/collections/default/keys'

/** Unlike fetch, this leaves the path and the Host header as they are given. */
async function raw(node, path, headers = {}) {
  const sent = request(node.info.api, { path, headers: { authorization: `Bearer ${node.token}`, ...headers } }).end()
  const [response] = await once(sent, 'response')
  return { status: response.statusCode, headers: response.headers, body: (await buffer(response)).toString() }
}

test('keys: any key, ETags and conditions, and values that no browser runs', async () => {
  const node = await new CliNode().start()
  for (const key of awkwardKeys) {
    await node.http(`${keys}/-?key=${encodeURIComponent(key)}`, { method: 'PUT', body: key })
    expect((await raw(node, `${keys}/${encodeURIComponent(key)}`)).body).toBe(key)
  }

  const put = (body, headers) => node.http(`${keys}/site/index.html`, { method: 'PUT', body, headers })
  const etag = (await put('<script>1</script>', { 'content-type': 'text/html', 'if-none-match': '*' })).headers.get(
    'etag',
  )
  const got = await node.http(`${keys}/site%2Findex.html`, { headers: { accept: 'text/html' } })
  expect(Object.fromEntries(got.headers)).toMatchObject({
    etag,
    'content-type': 'application/octet-stream',
    'x-content-type-options': 'nosniff',
  })
  expect((await node.http(`${keys}/site/index.html`, { headers: { 'if-none-match': etag } })).status).toBe(304)
  expect((await put('x', { 'if-none-match': '*' })).status).toBe(412)
  expect((await put('{ not json', { 'if-match': `"other", ${etag}`, 'content-type': 'application/json' })).status).toBe(
    200,
  )
  expect((await put('x', { 'if-match': etag })).status).toBe(412)
  expect((await put('', { 'content-type': 'no type' })).status).toBe(200)
  expect((await node.http(`${keys}/site/index.html`, { method: 'DELETE', headers: { 'if-match': '*' } })).status).toBe(
    200,
  )
  expect((await put('x', { 'if-match': '*' })).status).toBe(412)
  expect((await node.http(`${keys}/site/index.html`)).status).toBe(404)
})

test('a wrong request gets a code and its cause, and changes nothing', async () => {
  const node = await new CliNode().start()
  const batch = (body) => node.http('/v1/collections/default/batch', { method: 'POST', body })
  const good = '{"op":"put","key":"good","value":"v"}'
  const cases = [
    [() => node.http(`${keys}/%ED%A0%80`, { method: 'PUT' }), 400, /surrogate/],
    [() => node.http(`${keys}?prefix=%FF`), 400, /not valid UTF-8/],
    [() => node.http(`${keys}?prefx=a`), 400, /prefx/],
    [() => node.http(`${keys}/${'k'.repeat(4097)}`, { method: 'PUT' }), 413, /4096/],
    [() => node.http(`/v1/collections/${'c'.repeat(129)}/keys`), 413, /128/],
    [() => batch('{'), 400, /not valid JSON/],
    [() => batch(`{"operations":[${good},{"op":"move","key":"k"}]}`), 400, /operations\.1\.op/],
    [() => batch(`{"operations":[${good},{"op":"put","key":"k"}]}`), 400, /needs either/],
    [() => batch(`{"operations":[${good},{"op":"put","key":"k","base64":"!!!!"}]}`), 400, /base64/],
    [() => batch(`{"operations":[${good},{"op":"put","key":"\\ud800","value":""}]}`), 400, /surrogate/],
    [() => node.http('/v2/status'), 404, /no such route/],
  ] as const
  for (const [send, status, message] of cases) {
    const response = await send()
    expect([response.status, (await response.json()).error.message]).toEqual([status, expect.stringMatching(message)])
  }
  // The declared length is enough to refuse it, before any of the body is sent.
  const headers = { authorization: `Bearer ${node.token}`, 'content-length': 2 ** 24 + 1, 'content-type': 'a/b' }
  const oversized = request(node.info.api + `${keys}/k`, { method: 'PUT', headers }).on('error', () => {})
  oversized.flushHeaders()
  expect((await once(oversized, 'response'))[0].statusCode).toBe(413)
  oversized.destroy()
  expect((await node.status()).collections.default.versions).toBe(0)
})

test('no token, another origin or a foreign host gets nothing', async () => {
  const node = await new CliNode().start()
  for (const { method, url, isPublic } of routes) {
    const response = await fetch(node.info.api + url.replaceAll(/\{\w+\}/g, 'x'), {
      method,
      headers: { authorization: 'Bearer wrong' },
    })
    if (!isPublic) expect([url, response.status]).toEqual([url, 401])
  }
  const foreign = [
    { host: 'rebound.example' },
    { host: '192.0.2.1:4748' },
    { origin: 'http://localhost:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ]
  for (const path of ['/v1/status', '/healthz', '/']) {
    for (const headers of foreign) {
      const { status, headers: answered } = await raw(node, path, headers)
      expect([path, headers, status, answered['access-control-allow-origin']]).toEqual([path, headers, 403, undefined])
    }
  }
  expect((await raw(node, '/v1/status', { origin: node.info.api })).status).toBe(200)
  expect(await (await fetch(`${node.info.api}/healthz`)).json()).toEqual({ ok: true })
})

test('describes itself, and gives metrics with names as text', async () => {
  const node = await new CliNode().start()
  await node.http(`/v1/collections/${encodeURIComponent('a"\n')}/keys/k`, { method: 'PUT', body: 'v' })
  expect(await (await node.http('/metrics')).text()).toContain('peelsync_collection_keys{collection="a\\"\\n"} 1\n')
  const status = await node.status()
  expect(statusReply.parse(status)).toEqual(status)

  const { paths } = await (await node.http('/v1/openapi.json')).json()
  expect(paths['/v1/collections/{name}/keys/{key}']).toHaveProperty('put.requestBody')
  const batch = paths['/v1/collections/{name}/batch'].post.requestBody.content['application/json'].schema
  expect(batch.properties.operations.items.properties.op.enum).toEqual(['put', 'delete'])
})

test("members: the library's checks hold for any client, and the replies fit their schemas", async () => {
  const node = await new CliNode().start('--name', 'hub')
  const post = (path, body) => node.http(path, { method: 'POST', body: JSON.stringify(body) })
  const refused = await Promise.all([
    post('/v1/invites', { role: 'reader', write: ['a'] }),
    post('/v1/invites', { admin: true, read: ['a'] }),
    post('/v1/invites', { write: 'a' }),
    post('/v1/grant', { member: 'hub', admin: true, write: ['a'] }),
    post('/v1/grant', { member: 'hub', name: 'b', reads: ['a'] }),
    post('/v1/upgrade', { force: 'yes' }),
    node.http('/v1/status?maxPeers=many'),
    node.http('/v1/members?silentForMs=-1'),
  ])
  expect(refused.map(({ status }) => status)).toEqual(refused.map(() => 400))

  expect(memberReply.parse(await (await post('/v1/grant', { member: 'hub', name: 'b' })).json()).name).toBe('b')
  expect((await node.http('/v1/status?_=1')).status).toBe(200)
  const { paths } = await (await node.http('/v1/openapi.json')).json()
  expect(paths['/v1/status'].get.parameters.map(({ name }) => name)).toEqual(['maxCollections', 'maxPeers'])
})

test('events resume by Last-Event-ID, and a watcher that does not read holds nothing in the daemon', async () => {
  // Buffering 200 MB of events would not fit in this heap.
  const node = await new CliNode({ nodeArgs: ['--max-old-space-size=80'] }).start()
  const { cursor } = await (await node.http('/v1/cursor')).json()
  const { port } = new URL(node.info.api)
  const watcher = connect(Number(port), '127.0.0.1').pause()
  const headers = `Host: localhost\r\nAuthorization: Bearer ${node.token}\r\nLast-Event-ID: ${cursor}`
  watcher.write(`GET /v1/collections/default/changes HTTP/1.1\r\n${headers}\r\n\r\n`)
  for (let i = 0; i < 200; i++) await node.http(`${keys}/hot`, { method: 'PUT', body: String(i).padEnd(2 ** 20) })
  await node.http(`${keys}/last`, { method: 'PUT', body: 'done' })

  let received = ''
  watcher
    .setEncoding('utf8')
    .on('data', (chunk) => (received += chunk))
    .resume()
  await until(() => expect(received.slice(-300)).toContain('"key":"last","value":"done"'))
  watcher.destroy()
  const values = Array.from(received.matchAll(/"key":"hot","value":"(\d+)/g), ([, value]) => Number(value))
  expect(values.length).toBeLessThan(50)
  expect(values.at(-1)).toBe(199)
})
