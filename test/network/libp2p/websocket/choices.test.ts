import { expect, test } from 'vitest'
import { clientOf } from '../../../../src/network/libp2p/websocket/forwarded.js'
import { proxyFor } from '../../../../src/network/libp2p/websocket/proxy-choice.js'
import { inSubnets } from '../../../../src/network/transport/subnets.js'
import { webAddressOf } from '../../../../src/network/transport/web-address.js'
import { requireAddress } from '../../../../src/node/settings/addresses.js'

const choose = (url: string, env) => proxyFor(webAddressOf(requireAddress(url))!, env)

test('each scheme has its variables, and lower case comes first', () => {
  const env = { HTTPS_PROXY: 'upper:1', https_proxy: 'https://[::1]', HTTP_PROXY: 'plain:3128' }
  expect(choose('wss://hub', env)).toMatchObject({ host: '::1', port: 443, isSecure: true })
  expect(choose('ws://hub', env)).toMatchObject({ host: 'plain', port: 3128, isSecure: false })
  expect(choose('ws://hub', { HTTPS_PROXY: 'upper:1' })).toMatchObject({ host: 'upper', authorization: undefined })
  expect(choose('wss://hub', { HTTP_PROXY: 'plain:3128', HTTPS_PROXY: '' })).toBeUndefined()
})

test.each([
  ['*', 'hub.example', true],
  ['other, Example', 'hub.example', true],
  ['.example', 'hub.example', true],
  ['*.example', 'hub.example', true],
  ['ub.example', 'hub.example', false],
  ['hub.example:443', 'hub.example', true],
  ['hub.example:80', 'hub.example', false],
  ['192.0.2.0/24', '192.0.2.7', true],
  ['192.0.2.0/24', '192.0.3.7', false],
  ['::1', '[::1]', true],
  ['[::1]:443', '[::1]', true],
  ['', '127.0.0.1', false],
])('NO_PROXY=%s and the host %s', (NO_PROXY, host, isDirect) => {
  expect(choose(`wss://${host}`, { HTTPS_PROXY: 'proxy:1', NO_PROXY }) === undefined).toBe(isDirect)
})

test('a login is decoded, and never repeated in an error', () => {
  expect(choose('wss://hub', { HTTPS_PROXY: 'http://me:p%40ß%@proxy' })?.authorization).toBe(
    `Basic ${Buffer.from('me:p@ß%').toString('base64')}`,
  )
  for (const HTTPS_PROXY of ['socks5://me:secret@proxy', 'http://me:secret@', 'http://secret:12/3@proxy']) {
    expect(() => choose('wss://hub', { HTTPS_PROXY })).toThrow(/^(?!.*secret)HTTPS_PROXY must be/)
  }
})

test.each([
  ['127.0.0.1', '', '127.0.0.1'],
  ['127.0.0.1', '192.0.2.7', '192.0.2.7'],
  ['::ffff:127.0.0.1', '192.0.2.9, 192.0.2.7:5000', '192.0.2.7'],
  ['127.0.0.1', '[2001:db8::7]:5000, 10.1.1.1', '2001:db8::7'],
  ['127.0.0.1', '192.0.2.9, unknown', '127.0.0.1'],
  ['192.0.2.8', '192.0.2.7', '192.0.2.8'],
])('a request from %s for %j is from %s', (peer, header, client) => {
  expect(clientOf(peer, header, inSubnets(['127.0.0.1', '10.0.0.0/8']))).toBe(client)
})
