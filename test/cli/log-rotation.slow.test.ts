import { appendFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { CliNode, until } from '../support/processes.js'

test('a detached daemon rotates its log', async () => {
  const node = new CliNode({ env: { PEELSYNC_LOG_MAX_SIZE: '4KB' } })
  const log = join(node.dir, 'daemon.log')
  await node.run(['init'])
  appendFileSync(log, 'old line\n'.repeat(450))
  const started = await node.run(['start', '--detach', '--listen', '127.0.0.1:0', '--api', '127.0.0.1:0'])
  let isRunning = true
  onTestFinished(() => {
    if (isRunning) process.kill(Number(/process (\d+)/.exec(started)![1]), 'SIGKILL')
  })
  await node.run(['stop'])
  isRunning = false
  await until(() => expect(readFileSync(log, 'utf8')).toMatch(/^\{.*"running"\}\n[^]*"stopped"\}\n$/))
  expect(readFileSync(`${log}.1`, 'utf8')).toBe('old line\n'.repeat(450))
})
