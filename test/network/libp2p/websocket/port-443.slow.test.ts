import { randomBytes, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { createServer } from 'node:tls'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { limits } from '../../../../src/model/limits.js'
import { requireAddress } from '../../../../src/node/settings/addresses.js'
import { CliNode, converged, scratch, until } from '../../../support/processes.js'
import { closeNodes, memberOf, put, startNode } from '../../../support/rogue.js'
import { idleSockets, idOf, portOf } from '../../hosts.js'
import { certificates, freePort, nginx, tinyproxy } from './servers.js'

beforeEach(() => {
  for (const name of ['https_proxy', 'http_proxy', 'no_proxy']) {
    vi.stubEnv(name, undefined)
    vi.stubEnv(name.toUpperCase(), undefined)
  }
})
afterEach(async () => {
  vi.unstubAllEnvs()
  await closeNodes()
})

async function hubBehindNginx(settings = {}, location = '/') {
  const [files, port] = [certificates(), await freePort()]
  const hub = await startNode({ listen: ['/ip4/127.0.0.1/tcp/0/ws'], ...settings })
  await nginx(portOf(hub), files, { port, location })
  return { hub, files, port, address: `wss://localhost:${port}${location}` }
}

test('a device joins by ticket and syncs both ways, through a proxy and nginx', async () => {
  const [files, port, inner] = [certificates(), await freePort(), await freePort()]
  const hub = await new CliNode().start('--listen', `ws://127.0.0.1:${inner}`, '--announce', `wss://localhost:${port}`)
  await nginx(inner, files, { port })
  const proxy = await tinyproxy(port)
  const device = new CliNode({ env: { HTTPS_PROXY: `http://device:secret@127.0.0.1:${proxy.port}` } })
  const ticket = await hub.invite()
  expect(await device.try(['join', ticket])).toMatchObject({ code: 1, stderr: expect.stringMatching(/ca_file/) })

  const firmware = randomBytes(12 * 1024 * 1024)
  await hub.run(['put', 'firmware'], { input: firmware })
  await device.start('--no-listen', '--ca-file', files.ca, '--join', ticket)
  await device.run(['put', 'reading', '7', '--wait'])
  await converged(hub, device)
  expect((await device.try(['get', 'firmware'])).bytes.equals(firmware)).toBe(true)
  expect(await hub.run(['get', 'reading'])).toMatch(/^7/)
  const { code, stderr } = await device.stop()
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.not.stringContaining('secret') })
  await until(() => expect(proxy.log()).toContain(`CONNECT localhost:${port}`))

  const direct = { HTTPS_PROXY: `127.0.0.1:${await freePort()}`, NO_PROXY: 'localhost', NODE_EXTRA_CA_CERTS: files.ca }
  expect(await device.try(['sync'], { env: direct })).toMatchObject({ code: 0 })
})

test('each failure on the way is named', async () => {
  const { hub, files, port, address } = await hubBehindNginx({}, '/peelsync')
  const device = await memberOf(hub, {}, { caFile: files.ca })
  const sync = (to = address) => device.sync({ address: to })
  await put(hub, 'k')
  expect(await sync()).toMatchObject({ recordsReceived: 1 })
  await expect(sync(`wss://localhost:${port}/other`)).rejects.toThrow(/HTTP 404, and not with a WebSocket/)
  await expect(sync(`wss://127.0.0.1:${port}/peelsync`)).rejects.toThrow(/certificate is not for 127.0.0.1/)

  const proxy = await tinyproxy(port)
  vi.stubEnv('HTTPS_PROXY', `127.0.0.1:${proxy.port}`)
  await expect(sync()).rejects.toThrow(/proxy 127.0.0.1:\d+ of HTTPS_PROXY failed: it wants a user name/)
  vi.stubEnv('HTTPS_PROXY', `device:secret@127.0.0.1:${proxy.port}`)
  await expect(sync(`ws://127.0.0.1:${portOf(hub)}`)).rejects.toThrow(/gave no tunnel \(HTTP 403\)/)
  vi.stubEnv('HTTPS_PROXY', `127.0.0.1:${await freePort()}`)
  await expect(sync()).rejects.toThrow(/proxy .* refused the connection/)
  vi.stubEnv('HTTPS_PROXY', undefined)
  await hub.pause()
  await expect(sync()).rejects.toThrow(/HTTP 502.* is not paused/)
})

test('a proxy that itself speaks TLS carries a circuit through a relay behind a path', async () => {
  const { hub, files, port, address } = await hubBehindNginx({ relay: true }, '/peelsync')
  const relay = requireAddress(`${address}/p2p/${idOf(hub)}`)
  const target = await memberOf(hub, {}, { caFile: files.ca, listen: [], peers: [relay] })
  const device = await memberOf(hub, {}, { caFile: files.ca })
  await until(() => expect(target.networking!.transport.addresses()).toContain(`${relay}/p2p-circuit`))

  const proxy = await tinyproxy(port)
  let tunnels = 0
  const front = createServer({ cert: readFileSync(files.cert), key: readFileSync(files.key) }, (socket) => {
    const onward = connect(proxy.port, '127.0.0.1').on('error', () => socket.destroy())
    socket
      .on('error', () => onward.destroy())
      .pipe(onward)
      .pipe(socket)
    tunnels++
  })
  await once(front.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void front.close())
  vi.stubEnv('HTTPS_PROXY', `https://device:secret@localhost:${front.address().port}`)
  await put(device, 'k')
  const circuit = `${relay}/p2p-circuit/p2p/${idOf(target)}`
  expect(await device.sync({ address: circuit })).toMatchObject({ recordsSent: 1 })
  expect(tunnels).toBe(1)
})

test.runIf(process.platform === 'linux').each([
  { trustedProxies: ['127.0.0.1'], ousted: 1 },
  { trustedProxies: [], ousted: 0 },
])('behind nginx, a crowd from one host pushes out its own oldest: %j', async ({ trustedProxies, ousted }) => {
  const { files, port } = await hubBehindNginx({ trustedProxies })
  const options = { ca: readFileSync(files.ca), servername: 'localhost' }
  const sockets: WebSocket[] = []
  onTestFinished(() => sockets.forEach((socket) => socket.terminate()))
  for (let i = 0; i <= limits.maxPendingHandshakes; i++) {
    const from = {
      localAddress: i === 0 ? '127.0.0.2' : '127.0.0.3',
      headers: { 'x-forwarded-for': `127.9.${i >> 8}.${i & 255}` },
    }
    sockets.push(new WebSocket(`wss://127.0.0.1:${port}`, { ...options, ...from }).on('error', () => {}))
    await once(sockets[i], 'open')
  }
  await until(
    () => expect(sockets.flatMap((one, i) => (one.readyState === WebSocket.OPEN ? [] : i))).toEqual([ousted]),
    10_000,
  )
})

test('sockets that send no request are bounded, and keep no member out', async () => {
  const hub = await startNode({ listen: ['/ip4/127.0.0.1/tcp/0/ws'] })
  const sockets = await idleSockets(portOf(hub), limits.maxPendingHandshakes + 5)
  await until(() => expect(sockets.filter((socket) => socket.closed)).toHaveLength(5))
  expect(hub.membership.roster.isMember(idOf(await memberOf(hub)))).toBe(true)
})

test('a file of certificates is read as tools save it, and a wrong one stops the start', async () => {
  const { hub, files, address } = await hubBehindNginx()
  const [caFile, pem] = [join(scratch(), 'ca'), readFileSync(files.ca, 'utf8')]
  await expect(startNode({ caFile })).rejects.toThrow(/Cannot read the ca_file/)
  writeFileSync(caFile, readFileSync(files.key))
  await expect(startNode({ caFile })).rejects.toThrow(/must hold certificates/)
  const bundle = `\ufeff# Ours\n${readFileSync(certificates().ca, 'utf8')}${pem}`.replaceAll('\n', '\r\n')
  await put(hub, 'k')
  for (const saved of [new X509Certificate(pem).raw, Buffer.from(bundle), Buffer.from(bundle, 'utf16le')]) {
    writeFileSync(caFile, saved)
    expect(await (await memberOf(hub, {}, { caFile })).sync({ address })).toMatchObject({ recordsReceived: 1 })
  }
})

test('a node loads the WebSocket library only if it uses one', async () => {
  const probe = join(scratch(), 'probe.cjs')
  writeFileSync(
    probe,
    `process.on('exit', () => console.log(Object.keys(require.cache).some((f) => f.includes('/ws/lib/'))))`,
  )
  for (const [address, loads] of [
    ['127.0.0.1:0', false],
    ['ws://127.0.0.1:0', true],
  ] as const) {
    const node = await new CliNode({ nodeArgs: ['--require', probe] }).start('--listen', address)
    expect((await node.stop()).stdout).toBe(`${loads}\n`)
  }
})
