import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { loadSettings, settingNames, snakeCase } from '../../../src/node/settings/settings.js'
import { root, scratch } from '../../support/processes.js'

function load(config: string | Buffer, env = {}, given = {}) {
  const dir = scratch()
  writeFileSync(join(dir, 'config.toml'), config)
  return loadSettings(dir, given, env)
}

test('flags come before variables, and variables before the file', () => {
  const config = 'neighbours = 3\nmdns = true\nupload_limit = "1.5 MiB/s"\npeers = ["hub:1", "[::1]:2"]'
  const env = { PEELSYNC_NEIGHBOURS: '4', PEELSYNC_MDNS: 'false', PEELSYNC_SUBSCRIBE: 'a, b', PEELSYNC_DIR: 'x' }
  expect(load(config, env, { neighbours: 5, mdns: undefined })).toMatchObject({
    neighbours: 5,
    mdns: false,
    subscribe: ['a', 'b'],
    uploadLimit: 1.5 * 1024 * 1024,
    peers: ['/dns/hub/tcp/1', '/ip6/::1/tcp/2'],
  })
})

test.each(['PEELSYNC', 'PEELSYNC_API', 'PEELSYNC_HUB_2'])(
  "Kubernetes' variables for a Service %s are no settings",
  (service) => {
    const variables = {
      SERVICE_HOST: '127.0.0.1',
      SERVICE_PORT: '4747',
      SERVICE_PORT_HTTP_API: '4748',
      PORT: 'tcp://127.0.0.1:4747',
      PORT_4747_TCP: 'tcp://127.0.0.1:4747',
      PORT_4747_TCP_PROTO: 'tcp',
      PORT_4747_TCP_PORT: '4747',
      PORT_5353_UDP_ADDR: '::1',
    }
    const env = Object.fromEntries(Object.entries(variables).map(([name, value]) => [`${service}_${name}`, value]))
    expect(load('', env)).toEqual(load(''))
    expect(() => load('', { ...env, PEELSYNC_LISTN: 'x' })).toThrow(/Unknown setting "PEELSYNC_LISTN"/)
  },
)

test.each([
  ['', { PEELSYNC_PORT: '4747' }, /Unknown setting "PEELSYNC_PORT"/],
  ['', { PEELSYNC_API_PORT: '4748' }, /Unknown setting "PEELSYNC_API_PORT"/],
  ['', { PEELSYNC_API_HOST: 'hub' }, /Unknown setting "PEELSYNC_API_HOST"/],
  ['neighbors = 3', {}, /Unknown setting "neighbors" in .*config\.toml/],
  ['[network]\nmdns = true', {}, /Unknown setting "network"/],
  ['', { PEELSYNC_LISTN: 'x' }, /Unknown setting "PEELSYNC_LISTN" in the environment/],
  ['neighbours = 0', {}, /neighbours in .* must be a whole number/],
  ['upload_limit = "1Mbit"', {}, /upload_limit .* bytes a second/],
  ['upload_limit = "64kb"', {}, /upload_limit .* bytes a second/],
  ['listen = ["wss://127.0.0.1"]', {}, /listen .* put a web server in front/],
  ['peers = ["ws://hub/path"]', {}, /peers .* addresses/],
  ['peers = ["wss://hub/?a=b"]', {}, /peers .* addresses/],
  ['peers = ["wss://hub/p2p-circuit"]', {}, /peers .* addresses/],
  ['trusted_proxies = ["10.0.0.0/33"]', {}, /trusted_proxies .* ranges/],
  ['listen = ["4747"]', {}, /listen .* addresses/],
  ['', { PEELSYNC_RELAY: 'maybe' }, /PEELSYNC_RELAY .* true or false/],
  ['name = "Pump 17"', {}, /name in .* lower-case letters/],
  ['log_max_size = "1MB/s"', {}, /log_max_size in .* a size/],
  ['max_links = 0', {}, /max_links in .* whole number/],
  ['missing_after = "soon"', {}, /missing_after in .* a time/],
  ['heartbeat = "5m"', {}, /stall_timeout must be at least twice/],
  ['\nmdns = ', {}, /config\.toml, line 2/],
])('names what is wrong with %j %j', (config, env, message) => {
  expect(() => load(config, env)).toThrow(message)
})

test('send_only takes patterns, and keep_sent is a time that a program gives in milliseconds', () => {
  expect(load('')).toMatchObject({ sendOnly: [], keepSentMs: 0 })
  const config = 'send_only = ["readings/*"]\nkeep_sent = "1d"'
  expect(load(config)).toMatchObject({ sendOnly: ['readings/*'], keepSentMs: 86_400_000 })
  const env = { PEELSYNC_SEND_ONLY: 'a, b', PEELSYNC_KEEP_SENT: '0s' }
  expect(load(config, env)).toMatchObject({ sendOnly: ['a', 'b'], keepSentMs: 0 })
  expect(load(config, env, { sendOnly: ['c'], keepSentMs: 250 })).toMatchObject({ sendOnly: ['c'], keepSentMs: 250 })
  expect(() => load('send_only = [""]')).toThrow(/send_only in .* patterns/)
  expect(() => load('keep_sent = "soon"')).toThrow(/keep_sent in .* a time/)
  for (const keepSentMs of [-1, NaN, '1d'])
    expect(() => load('', {}, { keepSentMs })).toThrow(/keepSentMs .* milliseconds/)
})

test.each([
  ['wss://Hub.Example', '/dns/hub.example/tcp/443/tls/ws'],
  ['WSS://localhost:8443/', '/dns/localhost/tcp/8443/tls/ws'],
  ['wss://[::1]/a/b', '/ip6/::1/tcp/443/tls/ws/http-path/a%2Fb'],
  ['wss://p2p.example', '/dns/p2p.example/tcp/443/tls/ws'],
  ['wss://bücher.example', '/dns/xn--bcher-kva.example/tcp/443/tls/ws'],
  ['ws://localhost', '/ip4/127.0.0.1/tcp/80/ws'],
  ['/dns4/hub/tcp/443/wss', '/dns4/hub/tcp/443/wss'],
])('reads the address %s', (written, address) => {
  const id = '/p2p/12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN'
  const given = { announce: [written], peers: [written.replace(/\/$/, '') + id] }
  expect(load('', {}, given)).toMatchObject({ announce: [address], peers: [address + id] })
  expect(() => load('', {}, { announce: given.peers })).toThrow(/without a peer id/)
})

test('a file of certificates is found from the data folder, and words may be in any case', () => {
  const dir = scratch()
  writeFileSync(join(dir, 'config.toml'), 'ca_file = "ca.pem"\nlog_level = "WARN"\nrelay = "True"')
  expect(loadSettings(dir, {}, {})).toMatchObject({ caFile: join(dir, 'ca.pem'), logLevel: 'warn', relay: true })
})

test('a broken file is never quoted, since it may hold a ticket', () => {
  expect(() => load('join = "peelsync1_secret')).toThrow(/^(?![^]*secret)[^]*line 1/)
})

test('reads the file as editors save it', () => {
  const text = '# Größe\r\nsubscribe = ["küche"]\r\n'
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le')
  for (const saved of [
    Buffer.from(`\ufeff${text}`),
    utf16,
    Buffer.from(utf16).swap16(),
    Buffer.from(text, 'utf16le'),
  ]) {
    expect(load(saved).subscribe).toEqual(['küche'])
  }
  expect(load(Buffer.from('# Größe\nmdns = true', 'latin1')).mdns).toBe(true)
  expect(() => load(Buffer.from(text, 'latin1'))).toThrow(/Save it as UTF-8/)
})

test('the example config and the manual name every setting, and the example gives the defaults', () => {
  const example = readFileSync(join(root, 'config/config.toml'), 'utf8')
  const manual = readFileSync(join(root, 'docs/reference/configuration.md'), 'utf8')
  const names = settingNames.map(snakeCase)
  expect(Array.from(example.matchAll(/^#(\w+) =/gm), ([, name]) => name).sort()).toEqual(names.toSorted())
  expect(names.filter((name) => !manual.includes(`| \`${name}\``))).toEqual([])
  expect(load(example.replaceAll(/^#(?=\w)/gm, ''))).toEqual({
    ...load(''),
    listen: ['/ip4/0.0.0.0/tcp/4747'],
    api: { host: '127.0.0.1', port: 4748 },
  })
  expect(load(readFileSync(join(root, 'config/small-device.toml')))).toMatchObject({ listen: [], discovery: false })
})
