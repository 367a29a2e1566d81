// Mistakes in the options of a call, and aborted calls, through `open` and `connect` alike.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { runDaemon } from '../../../src/api/daemon.js'
import { connect, InputError, restore } from '../../../src/index.js'
import { silentLog } from '../../../src/model/runtime.js'
import { loadSettings } from '../../../src/node/settings/settings.js'
import { openNode, toArray } from '../../support/nodes.js'
import { root, scratch, until } from '../../support/processes.js'

async function connectToDaemon() {
  const dir = scratch()
  const stop = new AbortController()
  const settings = loadSettings(dir, { listen: ['127.0.0.1:0'], api: '127.0.0.1:0' })
  const running = runDaemon({ dir, settings, log: silentLog, signal: stop.signal })
  onTestFinished(() => (stop.abort(), running))
  const node = await until(() => connect({ dir }))
  onTestFinished(() => node.close())
  return node
}

function collectWarnings() {
  const messages: string[] = []
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void messages.push(String(message)))
  onTestFinished(() => spy.mockRestore())
  return messages
}

describe.each([
  ['open', () => openNode()],
  ['connect', connectToDaemon],
])('%s', (way, start) => {
  test('an invite that could grant more than was meant is refused', async () => {
    const node = await start()
    const mistakes: [unknown, RegExp][] = [
      [{ collection: ['dev1'] }, /no option "collection"/],
      [{ roles: 'reader' }, /no option "roles"/],
      ...['dev1', '', [], null, new Set(['dev1']), [['dev1']]].map((collections): [unknown, RegExp] => [
        { collections },
        /"collections" must be a list/,
      ]),
      ...['reader', ['dev1'], null, new Map([['role', 'reader']])].map((all): [unknown, RegExp] => [all, /an object/]),
      [{ role: 'read' }, /role/],
      [{ uses: '1' }, /use/],
      [{ addresses: '127.0.0.1:1' }, /"addresses" must be a list/],
    ]
    for (const [options, message] of mistakes) {
      const error = await node.invite(options as never).catch((thrown) => thrown)
      expect(error).toBeInstanceOf(InputError)
      expect(error.message).toMatch(message)
    }
    const inherited = Object.create({ role: 'reader', collections: ['dev1'] })
    const member = await openNode({ live: false })
    expect(await member.join(await node.invite(inherited))).toMatchObject({ role: 'reader', collections: ['dev1'] })
  })

  test('any other unknown option gets one warning, and the call goes on', async () => {
    const warnings = collectWarnings()
    const [node, founder] = [await start(), await openNode()]
    const data = node.collection()
    const ticket = await founder.invite()
    const stray = { [`stray-${way}`]: 1 } as object
    for (let round = 0; round < 2; round++) {
      await data.put('a', '1', stray)
      await data.putJson('b', 2, stray)
      await data.delete('b', stray)
      await data.batch([{ op: 'put', key: 'c', value: '3', ...stray }])
      expect(await toArray(data.list(stray))).toHaveLength(2)
      expect(await toArray(data.conflicts(stray))).toEqual([])
      data.watch(stray)
      await node.join(ticket, stray)
      expect(await node.sync(stray)).toMatchObject({ inSync: true })
      await node.waitForSync(stray)
      expect(await node.verify(stray)).toMatchObject({ ok: true })
    }
    const calls = 'put putJson delete batch list conflicts watch join sync waitForSync verify'.split(' ')
    expect(warnings.map((message) => message.split('. ')[0])).toEqual(
      calls.map((call) => `${call}() has no option "stray-${way}"`),
    )
  })

  test("an aborted call throws its signal's reason, and gives nothing more", async () => {
    const [node, founder] = [await start(), await openNode()]
    const data = node.collection()
    const ticket = await founder.invite()
    await node.join(ticket)
    await data.batch(['a', 'b', 'c'].map((key) => ({ op: 'put', key, value: 'v' })))
    await node.waitForSync()

    const signal = AbortSignal.abort()
    const calls = [
      () => node.sync({ signal }),
      () => node.join(ticket, { signal }),
      () => node.verify({ signal }),
      () => node.waitForSync({ signal }),
      () => toArray(data.list({ signal })),
      () => toArray(data.conflicts({ signal })),
      () => toArray(data.watch({ signal })),
      () => restore({ dir: scratch(), file: 'unread', signal }),
    ]
    for (const call of calls) await expect(call()).rejects.toBe(signal.reason)

    for (const read of [(options) => data.list(options), (options) => data.watch({ ...options, since: '0' })]) {
      const stop = new AbortController()
      const items = read({ signal: stop.signal })[Symbol.asyncIterator]()
      expect((await items.next()).value.key).toBe('a')
      stop.abort()
      await expect(items.next()).rejects.toBe(stop.signal.reason)
    }
  })
})

test('the calls outside a node warn too, on standard error', async () => {
  const program = `
    import { backup, connect, restore } from 'peelsync'
    const [dir, file] = process.argv.slice(1)
    for (const call of [connect, backup, restore]) await call({ dir, stray: 1, ...(call !== connect && { file }) }).catch(() => {})`
  const args = ['--input-type=module', '-e', program, scratch(), join(scratch(), 'file')]
  const { stderr } = await promisify(execFile)(process.execPath, args, { cwd: root })
  expect(stderr.match(/\w+(?=\(\) has no option "stray")/g)).toEqual(['connect', 'backup', 'restore'])
})
