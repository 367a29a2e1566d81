// Runs the built `peelsync` command as a user would. Everything listens on loopback, and ends with its test.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished, vi } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'

export const root = fileURLToPath(new URL('../..', import.meta.url))
export const main = join(root, 'dist/cli/main.js')

/** A new folder that is removed after the test, once the processes that were started later have ended. */
export function scratch() {
  const dir = mkdtempSync(join(tmpdir(), 'peelsync-test-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  return dir
}

export function until(check, timeout = 60_000) {
  return vi.waitFor(check, { timeout, interval: 25 })
}

export function launch(args, { input = '', env = {}, nodeArgs = [], program = main } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, program, ...args], { env: { ...process.env, ...env } })
  const chunks = []
  let stderr = ''
  child.stdout.on('data', (chunk) => chunks.push(chunk))
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text))
  child.stdin.on('error', () => {}).end(input)
  const output = () => ({ bytes: Buffer.concat(chunks), stdout: Buffer.concat(chunks).toString(), stderr })
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output() }))
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await ended
  })
  return { child, ended, output }
}

/** One data folder, with the commands and the daemon that run on it. */
export class CliNode {
  dir
  options
  daemon
  /** The fields of the daemon's "running" log line: peerId, addresses, api. */
  info

  constructor(options = {}, dir = join(scratch(), 'node')) {
    this.dir = dir
    this.options = options
  }

  /** Resolves with the exit code and output, whatever they are. */
  try(args, options = {}) {
    return launch(['--dir', this.dir, ...args], { ...this.options, ...options }).ended
  }

  /** Resolves with standard output, and throws unless the command succeeds. */
  async run(args, options = {}) {
    const { code, stdout, stderr } = await this.try(args, options)
    if (code !== 0) throw new Error(`peelsync ${args.join(' ')} exited with ${code}: ${stderr}`)
    return stdout
  }

  async json(args, options = {}) {
    return JSON.parse(await this.run([...args, '--json'], options))
  }

  import(records, ...args) {
    const input = Object.entries(records).map(([key, value]) => `${JSON.stringify({ key, value })}\n`)
    return this.json(['import', '-', ...args], { input: input.join('') })
  }

  async invite(...args) {
    return (await this.run(['invite', ...args])).trim()
  }

  async start(...args) {
    const listen = args.includes('--listen') || args.includes('--no-listen') ? [] : ['--listen', '/ip4/127.0.0.1/tcp/0']
    const daemon = launch(['--dir', this.dir, 'start', ...listen, '--api', '127.0.0.1:0', ...args], this.options)
    this.daemon = daemon
    this.info = await new Promise((resolve, reject) => {
      const look = () => {
        const line = /^\{.*"msg":"running.*\}$/m.exec(daemon.output().stderr)
        if (line === null) return
        daemon.child.stderr.off('data', look)
        resolve(JSON.parse(line[0]))
      }
      daemon.child.stderr.on('data', look)
      void daemon.ended.then(({ stderr }) => reject(new Error(`The daemon ended: ${stderr}`)))
    })
    return this
  }

  stop(signal = 'SIGTERM') {
    this.daemon.child.kill(signal)
    return this.daemon.ended
  }

  get address() {
    return this.info.addresses[0]
  }

  get port() {
    return Number(this.address.split('/')[4])
  }

  get token() {
    return readFileSync(join(this.dir, 'api-token'), 'utf8').trim()
  }

  http(path, { headers = {}, ...init } = {}) {
    return fetch(this.info.api + path, { ...init, headers: { authorization: `Bearer ${this.token}`, ...headers } })
  }

  /** Over HTTP, which is much quicker to poll than a command. */
  async status() {
    return (await this.http('/v1/status')).json()
  }

  async proxy() {
    const proxy = await TcpProxy.start(this.port)
    onTestFinished(() => proxy.close())
    return proxy
  }
}

/** Waits until running daemons hold the same digests. */
export function converged(...nodes) {
  return until(async () => {
    const states = await Promise.all(nodes.map(async (node) => JSON.stringify((await node.status()).collections)))
    if (new Set(states).size > 1) throw new Error(`The nodes still differ:\n${states.join('\n')}`)
  })
}

/** A running founder, and a member that has joined it and is not running. */
export async function pair(options = {}) {
  const [a, b] = [await new CliNode().start(), new CliNode(options)]
  await b.run(['join', await a.invite()])
  return [a, b]
}
