import { expect, it } from 'vitest'
import { CliNode, until } from '../../support/processes.js'

it('ends a one-off sync through a relay cleanly', async () => {
  const relay = await new CliNode().start('--relay', '--subscribe', 'other')
  const ticket = await relay.invite('--uses', '2')
  const [hidden, device] = [new CliNode(), new CliNode()]
  await Promise.all([hidden.start('--no-listen', '--join', ticket), device.run(['join', ticket])])
  await hidden.http('/v1/collections/default/keys/k', { method: 'PUT', body: 'v' })
  const circuit = await until(async () => {
    const { addresses } = await hidden.status()
    expect(addresses).toEqual([expect.stringContaining('/p2p-circuit/')])
    return addresses[0]
  })
  // Whether the circuit closes before libp2p stops is a race, so it gets a few chances.
  for (const recordsReceived of [1, 0, 0])
    expect(await device.json(['sync', circuit])).toMatchObject({ recordsReceived })
})
