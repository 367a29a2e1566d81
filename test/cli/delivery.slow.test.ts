import { expect, test } from 'vitest'
import { CliNode } from '../support/processes.js'

test('--wait returns once another node has the write, and on a timeout the write stays', async () => {
  const hub = await new CliNode().start()
  const device = new CliNode()
  await device.run(['join', await hub.invite()])
  const onHub = async (key) => (await hub.http(`/v1/collections/default/keys/${key}`)).status
  await device.run(['put', 'a', '1', '--wait'])
  expect(await onHub('a')).toBe(200)

  await device.start('--no-listen')
  await device.import({ b: '2' }, '--wait')
  expect(await onHub('b')).toBe(200)
  await device.run(['delete', 'a', '--wait'])
  expect(await onHub('a')).toBe(404)

  await hub.stop()
  const late = await device.try(['put', 'c', '3', '--wait', '--timeout', '300ms'])
  expect(late).toMatchObject({ code: 1, stderr: expect.stringMatching(/1 write to "default".*\n.*stays on this node/) })
  const reply = await device.http('/v1/wait-for-delivery', { method: 'POST', body: '{"timeoutMs":50}' })
  expect([reply.status, (await reply.json()).error.code]).toEqual([504, 'TIMEOUT'])
  expect(await (await device.http('/metrics')).text()).toContain(
    'peelsync_collection_undelivered{collection="default"} 1',
  )
  await device.stop()
  expect((await device.json(['status'])).collections.default).toMatchObject({ keys: 2, undelivered: 1 })
})
