import { afterEach, expect, test, vi } from 'vitest'
import { failure } from '../../src/model/errors.js'
import { silentLog } from '../../src/model/runtime.js'
import { guarded } from '../../src/network/transport/guarded.js'
import { until } from '../support/processes.js'
import { closeNodes, linksOf, memberOf, startNode } from '../support/rogue.js'
import { fullAddressOf, idOf, watchTimers } from './hosts.js'

afterEach(closeNodes)

const fail = (): never => {
  throw failure('DAMAGED', 'It broke.')
}

test('what a guarded action throws or rejects with is logged', async () => {
  const log = { ...silentLog, error: vi.fn() }
  guarded(log, 'one', fail)()
  guarded(log, 'two', async () => fail())()
  await until(() =>
    expect(log.error.mock.calls.map(([, text]) => text)).toEqual(['one failed: It broke.', 'two failed: It broke.']),
  )
})

test('a card that cannot be published is tried again', async () => {
  const fire = watchTimers()
  const node = await startNode()
  const publish = vi.spyOn(node.membership, 'publishCard').mockImplementationOnce(fail)
  fire(30_000)
  fire(30_000)
  expect(publish.mock.results.map(({ type }) => type)).toEqual(['throw', 'return'])
})

test('a choice of neighbours that fails is made again, even if the remembered address cannot be read', async () => {
  const fire = watchTimers()
  const hub = await startNode()
  const joined = await memberOf(hub)
  await joined.pause()
  await joined.close()
  const member = await startNode({ discovery: true }, joined.folder.dir)
  const { meta } = member.folder.store
  const get = meta.get.bind(meta)
  vi.spyOn(meta, 'get').mockImplementation((name) => (name.startsWith('address/') ? fail() : get(name)))
  const peers = vi.spyOn(member.networking!.mesh.book, 'peers').mockImplementationOnce(fail)
  await member.resume()
  await until(() => expect(peers).toHaveBeenCalled())
  expect(fire(15_000)).toBe(1)
  await until(() => expect(linksOf(member).to(idOf(hub))?.channel.address).toBe(fullAddressOf(hub)))
})
