// Needs strace: apt install strace
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { CliNode, main, scratch } from '../support/processes.js'
import { figure } from './harness.js'
import { commands } from './kills.js'

function strace(args) {
  const child = spawn('strace', args, { stdio: ['ignore', 'ignore', 'pipe'] })
  onTestFinished(() => void child.kill('SIGKILL'))
  return child
}

// SIGKILL leaves the page cache, so only the order of system calls shows that a write would outlive a power cut.
test('each write is in the log, and the log is synced, before the reply is sent', async () => {
  const [node, trace] = [await new CliNode().start(), join(scratch(), 'trace')]
  const calls = 'trace=pwrite64,write,writev,fsync,fdatasync'
  const tracer = strace(['-y', '-s', '9000', '-e', calls, '-o', trace, '-p', `${node.daemon.child.pid}`])
  expect(String(await once(tracer.stderr, 'data'))).toMatch(/attached/)
  const values = Array.from({ length: 50 }, (_, i) => `the-value-${i}-ends`)
  for (const [i, body] of values.entries()) {
    expect((await node.http(`/v1/collections/default/keys/${i}`, { method: 'PUT', body })).status).toBe(200)
  }
  tracer.kill('SIGINT')
  await once(tracer, 'close')

  const atReplies = []
  let state = 'not written'
  for (const line of readFileSync(trace, 'utf8').split('\n')) {
    if (/^pwrite64\(\d+<[^>]*-wal>/.test(line)) {
      if (state !== 'not written' || line.includes(values[atReplies.length])) state = 'written'
    } else if (/^f(data)?sync\(\d+<[^>]*-wal>\) += 0/.test(line)) {
      if (state === 'written') state = 'synced'
    } else if (line.includes('HTTP/1.1 200')) {
      atReplies.push(state)
      state = 'not written'
    }
  }
  expect(atReplies).toEqual(values.map(() => 'synced'))
})

// Moments that are too short for a timer to hit: every step that changes a name is followed by an fsync or a rename.
test.each(['making a folder', 'reset-identity', 'a restore'])(
  'SIGKILL at each fsync and rename of %s',
  { timeout: 600_000 },
  async (name) => {
    const prepare = await commands[name]()
    let kills = 0
    for (const calls of ['fsync', '/^rename']) {
      for (let nth = 1, killed = true; killed; nth++) {
        const { dir, args, check } = await prepare()
        const inject = ['-o', '/dev/null', '-e', `trace=${calls}`, '-e', `inject=${calls}:signal=KILL:when=${nth}`]
        const [code, signal] = await once(strace([...inject, process.execPath, main, '--dir', dir, ...args]), 'exit')
        killed = signal === 'SIGKILL'
        if (killed) kills++
        else expect(code).toBe(0)
        await check(!killed)
      }
    }
    expect(kills).toBeGreaterThan(4)
    figure(`kills at the system calls of ${name}`, { kills })
  },
)
