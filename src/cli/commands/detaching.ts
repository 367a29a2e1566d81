import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, fstatSync, mkdirSync, openSync, statSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { findDaemon } from '../../api/client/daemon-file.js'
import { RemoteNode } from '../../api/client/remote-node.js'
import { isAboutJoining } from '../../api/pending-join.js'
import { failure } from '../../model/errors.js'
import type { Problem } from '../../node/public/types.js'
import { onDisk } from '../../node/system/files.js'
import { ensureInFolder } from '../../store/sqlite/private-files.js'
import { logFileIn } from '../print/log-file.js'
import { note, report } from '../print/output.js'

/** Nodes that are started together may be up before their founder is, and the next command expects a member. */
const joinPatienceMs = 8_000
const askAgainMs = 100

/** Runs the same call without `--detach` in the background, and returns once that daemon answers or has failed. */
export async function detach(dir: string, ticket: string | undefined): Promise<void> {
  const logFile = logFileIn(dir)
  const log = onDisk(`write ${logFile}`, () => {
    mkdirSync(dir, { recursive: true, mode: 0o700 })
    ensureInFolder(logFile)
    return openSync(logFile, 'a', 0o600)
  })
  const start = fstatSync(log).size
  const joinDeadlineMs = performance.now() + joinPatienceMs
  const child = spawnDaemon(log, ticket)
  closeSync(log)

  while (findDaemon(dir)?.pid !== child.pid) {
    if (child.exitCode !== null || child.signalCode !== null) {
      const wasRotated = statSync(logFile).size < start
      const written = await text((await open(logFile)).createReadStream({ start: wasRotated ? 0 : start }))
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
  if (ticket !== undefined) await awaitJoin(dir, child, joinDeadlineMs)
  await report(false, undefined, () => `The daemon is running as process ${child.pid}, and logs to ${logFile}.`)
}

/** A command line and an environment can be read for as long as the process runs, so the ticket goes by a pipe. */
function spawnDaemon(log: number, ticket: string | undefined): ChildProcess {
  const args = process.argv
    .slice(1)
    .map((argument, i, all) => (all[i - 1] === '--join' ? '-' : argument.replace(/^--join=.*/s, '--join=-')))
    .filter((argument) => argument !== '--detach')
  const command = [...process.execArgv, ...args]
  if (ticket === undefined) return spawn(process.execPath, command, { detached: true, stdio: ['ignore', log, log] })
  // Other variables may hold it too, as SUDO_COMMAND does.
  const harmless = Object.entries(process.env).filter(([, value]) => !value?.includes(ticket.trim()))
  const env = { ...Object.fromEntries(harmless), PEELSYNC_JOIN: '-' }
  const child = spawn(process.execPath, command, { detached: true, stdio: ['pipe', log, log], env })
  // A daemon that ends before reading tells why in its log.
  child.stdin?.on('error', () => {}).end(ticket)
  return child
}

/** A ticket that is refused while the caller still waits leaves no daemon behind. */
async function awaitJoin(dir: string, daemon: ChildProcess, deadlineMs: number): Promise<void> {
  const node = RemoteNode.ofFolder(dir)
  const problemNow = async (): Promise<Problem | undefined> =>
    (await node.status({ maxCollections: 0, maxPeers: 0 })).problems.find(isAboutJoining)
  try {
    let problem = await problemNow()
    for (; problem?.code === 'JOINING' && performance.now() < deadlineMs; problem = await problemNow()) {
      await delay(askAgainMs)
    }
    if (problem === undefined) return
    if (problem.code === 'JOINING') return note(`note: ${problem.message}`)
    daemon.ref()
    if (daemon.kill()) await once(daemon, 'exit')
    throw failure('REFUSED', problem.message)
  } finally {
    await node.close()
  }
}
