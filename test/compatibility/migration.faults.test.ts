// Needs strace: apt install strace
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { contentsOf, expectVerified, figure, inFolder } from '../faults/harness.js'
import { main } from '../support/processes.js'
import { Daemon } from './daemons.js'
import { buildFirstRelease, buildTimeoutMs } from './first-release.js'
import { copyOf, formatIn, oldFolder, oldRecords } from './old-folders.js'

beforeAll(buildFirstRelease, buildTimeoutMs)

test(
  'SIGKILL at each write and sync of the migration leaves one format or the other',
  { timeout: 900_000 },
  async () => {
    const old = await oldFolder()
    const { peerId } = await old.json(['status'])
    const left = { 1: 0, 2: 0 }
    for (const call of ['pwrite64', 'fsync', 'ftruncate']) {
      for (let nth = 1, killed = true; killed; nth++) {
        const dir = copyOf(old)
        const inject = ['-o', '/dev/null', '-e', `trace=${call}`, '-e', `inject=${call}:signal=KILL:when=${nth}`]
        const child = spawn('strace', [...inject, process.execPath, main, '--dir', dir, 'resume'], { stdio: 'ignore' })
        onTestFinished(() => void child.kill('SIGKILL'))
        const [code, signal] = await once(child, 'exit')
        killed = signal === 'SIGKILL'
        const format = formatIn(dir)
        if (killed) left[format]++
        else expect([code, format]).toEqual([0, 2])
        // Going back to the first release is still open to whoever was cut short.
        if (format === 1) expect(await new Daemon('first', dir).run(['get', 'key/7'])).toBe('value 7')
        await inFolder(dir, async (node) => {
          await expectVerified(node)
          expect(await contentsOf(node)).toEqual(oldRecords)
          expect(await node.status()).toMatchObject({ peerId, founder: true })
        })
        expect(formatIn(dir)).toBe(2)
      }
    }
    expect(Math.min(left[1], left[2])).toBeGreaterThan(2)
    figure('kills during the migration', { leftInFormat1: left[1], leftInFormat2: left[2] })
  },
)
