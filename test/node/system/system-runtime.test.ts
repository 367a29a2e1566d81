import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, test } from 'vitest'
import { systemRuntime } from '../../../src/node/system/system-runtime.js'

test.runIf(process.platform === 'linux')('one breath serves several callers that came during bulk work', async () => {
  // A Unix socket delivers within the call, so the count depends on turns of the loop and not on time.
  const path = `\0peelsync-breath-${process.pid}`
  let served = 0
  const server = createServer((socket) => socket.once('data', () => served++)).listen(path)
  await once(server, 'listening')
  const callers = [1, 2, 3].map(() => connect(path).end('get'))
  await systemRuntime.breathe()
  expect(served).toBe(3)
  for (const caller of callers) caller.destroy()
  server.close()
})
