import { type ChildProcess, spawn } from 'node:child_process'
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, statSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { parse as parseToml, stringify as toToml } from 'smol-toml'
import { findDaemon } from '../../api/client/daemon-file.js'
import { RemoteNode } from '../../api/client/remote-node.js'
import { failure } from '../../model/errors.js'
import { handleOf } from '../../node/public/handle.js'
import { loadSettings } from '../../node/settings/settings.js'
import { onDisk, writeSecretFile } from '../../node/system/files.js'
import { pathsIn } from '../../node/system/paths.js'
import type { Confinement, Launcher } from '../plan/types.js'

const pollEveryMs = 20
const startWithinMs = 120_000
const stopWithinMs = 10_000
const lifeline = new URL('./lifeline.js', import.meta.url).href

/** Runs each node as `peelsync start`, with its log beside its folder. The signal gives up on those still starting. */
export function daemonLauncher(main: string, signal: AbortSignal): Launcher {
  return async ({ number, dir, confinement }) => {
    const log = `${dir}.log`
    onDisk(`set up ${dir}`, () => configure(dir, confinement))
    const logStart = existsSync(log) ? statSync(log).size : 0
    const child = onDisk(`start node ${number}`, () => spawnDaemon(main, dir, log))
    const ended = new Promise<Error | undefined>((resolve) =>
      child.on('error', resolve).on('exit', () => resolve(undefined)),
    )
    const end = async (how: NodeJS.Signals): Promise<void> => {
      child.kill(how)
      const lastResort = setTimeout(() => child.kill('SIGKILL'), stopWithinMs)
      await ended
      clearTimeout(lastResort)
    }

    try {
      const deadlineMs = performance.now() + startWithinMs
      while (child.pid === undefined || findDaemon(dir)?.pid !== child.pid) {
        await delay(pollEveryMs)
        signal.throwIfAborted()
        if (child.exitCode !== null || child.signalCode !== null) {
          const why = (await ended)?.message ?? lastErrorIn(log, logStart)
          throw failure('NOT_RUNNING', `Node ${number} did not start. ${why}`)
        }
        if (performance.now() > deadlineMs)
          throw failure('TIMEOUT', `Node ${number} did not start in time. See ${log}.`)
      }
    } catch (error) {
      await end('SIGKILL')
      throw error
    }
    const node = handleOf(RemoteNode.ofFolder(dir))
    void ended.then(() => node.close())
    return { node, pid: child.pid, ended, stop: () => end('SIGTERM'), kill: () => end('SIGKILL') }
  }
}

/** In the file and not in flags, so that a `peelsync sync` on a killed node keeps to the same links. */
function configure(dir: string, confinement: Confinement): void {
  const { config } = pathsIn(dir)
  mkdirSync(dir, { recursive: true, mode: 0o700 })
  // Names the line of any mistake in the user's own settings, which are kept.
  loadSettings(dir, {}, {})
  const own = existsSync(config) ? parseToml(readFileSync(config, 'utf8').replace(/^\ufeff/, '')) : {}
  const managed = { ...confinement, api: '127.0.0.1:0' }
  const heading = `# The test cluster sets ${Object.keys(managed).join(', ')}. It keeps other settings.`
  writeSecretFile(config, `${heading}\n${toToml({ ...own, ...managed })}\n`)
}

function spawnDaemon(main: string, dir: string, log: string): ChildProcess {
  // Settings meant for the user's own node would override the file, and could lead round the proxies.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('PEELSYNC_')))
  const output = openSync(log, 'a', 0o600)
  try {
    // In a group of its own, so that Ctrl-C reaches the supervisor alone, and each daemon is asked to stop only once.
    const args = ['--import', lifeline, main, 'start', '--dir', dir]
    return spawn(process.execPath, args, { env, stdio: ['pipe', output, output], detached: true })
  } finally {
    closeSync(output)
  }
}

function lastErrorIn(log: string, fromByte: number): string {
  const tail = existsSync(log) ? readFileSync(log).subarray(fromByte).toString() : ''
  return /^error: (.*)$/m.exec(tail)?.[1] ?? `See ${log}.`
}
