import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Lobby } from '../../../../src/network/libp2p/sockets/lobby.js'

const capacity = 16

test('whatever the hosts, the lobby is bounded and a stranger outlasts three quarters of it in newcomers', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(20), { minLength: 100, maxLength: 200 }), (hosts) => {
      const lobby = new Lobby<number>(capacity)
      hosts.forEach((host, turn) => {
        const ousted = lobby.enter(turn, String(host))
        expect(ousted === undefined).toBe(turn < capacity)
        if (ousted !== undefined) expect(turn - ousted).toBeGreaterThan((capacity * 3) / 4)
      })
    }),
  )
})

test('a flood from one host never ousts a stranger from another', () => {
  const lobby = new Lobby<string>(capacity)
  lobby.enter('slow', 'far')
  expect(Array.from({ length: 1000 }, (_, i) => lobby.enter(`flood ${i}`, 'near'))).not.toContain('slow')
})

test('one that has left makes room, and no longer counts against its host', () => {
  const lobby = new Lobby<string>(capacity)
  for (const name of ['first', 'gone', 'also gone']) lobby.enter(name, 'shared')
  for (const name of ['gone', 'also gone', 'never there']) lobby.leave(name)
  const ousted = Array.from({ length: capacity }, (_, i) => lobby.enter(`${i}`, `host ${i >> 1}`))
  expect(ousted.filter(Boolean)).toEqual(['0'])
})
