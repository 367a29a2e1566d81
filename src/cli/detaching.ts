import { spawn } from 'node:child_process'
import { closeSync, fstatSync, mkdirSync, openSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { findDaemon } from '../api/daemon-file.js'
import { onDisk } from '../node/files.js'
import { note, report } from './output.js'

/** Runs the same call without `--detach` in the background, and returns once that daemon answers or has failed. */
export async function detach(dir: string): Promise<void> {
  const logFile = join(dir, 'daemon.log')
  const log = onDisk(`write ${logFile}`, () => {
    mkdirSync(dir, { recursive: true, mode: 0o700 })
    return openSync(logFile, 'a', 0o600)
  })
  const start = fstatSync(log).size
  const args = process.argv.slice(1).filter((argument) => argument !== '--detach')
  const child = spawn(process.execPath, [...process.execArgv, ...args], { detached: true, stdio: ['ignore', log, log] })
  closeSync(log)

  while (findDaemon(dir)?.pid !== child.pid) {
    if (child.exitCode !== null || child.signalCode !== null) {
      const written = await text((await open(logFile)).createReadStream({ start }))
      note(
        written
          .split('\n')
          .filter((line) => line !== '' && !line.startsWith('{'))
          .join('\n') || `The daemon ended. See ${logFile}.`,
      )
      process.exitCode = child.exitCode || 1
      return
    }
    await delay(20)
  }
  child.unref()
  await report(false, undefined, () => `The daemon is running as process ${child.pid}, and logs to ${logFile}.`)
}
