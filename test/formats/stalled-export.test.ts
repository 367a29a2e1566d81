import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { Overflow } from '../../src/formats/spool/overflow.js'
import { silentLog } from '../../src/model/runtime.js'
import { Folder } from '../../src/node/folder/folder.js'
import { writing } from '../../src/store/commit/proposals.js'
import { main, scratch, until } from '../support/processes.js'

const MiB = 1024 * 1024

test('an export whose reader stalls lets the log be emptied, and is still of one state', async () => {
  const dir = join(scratch(), 'node')
  const folder = await Folder.open({ dir, log: silentLog, lockWaitMs: 0 })
  onTestFinished(() => folder.close())
  const keys = ['a', 'b', 'c', 'd', 'e']
  const fill = (letter: string) =>
    folder.store.commit('default', () => writing(keys.map((key) => ({ key, value: Buffer.alloc(MiB, letter) }))))
  await fill('x')
  const child = spawn(process.execPath, [main, '--dir', dir, 'export'], { stdio: ['ignore', 'pipe', 'inherit'] })
  const ended = once(child, 'close')
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await ended
  })
  await once(child.stdout, 'readable')

  for (const letter of 'yzw') await fill(letter)
  await until(() => {
    folder.db.guard!.emptyLog()
    expect(statSync(join(dir, 'store.db-wal')).size).toBe(0)
  })
  const lines = (await text(child.stdout)).trimEnd().split('\n')
  expect(lines.map((line) => line.replace(/x{1048576}/, 'all x'))).toEqual(
    keys.map((key) => `{"key":"${key}","value":"all x"}`),
  )
  expect(await ended).toEqual([0, null])
})

test('text that overflows keeps its order and its characters', async () => {
  const sent: string[] = []
  let resume = () => {}
  const stall = new Promise<void>((resolve) => (resume = resolve))
  const overflow = new Overflow({
    send: (chunk) => (sent.push(chunk), stall),
    mustHurry: () => true,
    spoolDir: scratch(),
  })
  const chunks = ['first', '\ufeff🔑', '', 'last\n']
  for (const chunk of chunks) await overflow.add(chunk)
  expect(sent).toEqual(['first'])
  resume()
  await overflow.finish()
  expect(sent).toEqual(chunks)
})
