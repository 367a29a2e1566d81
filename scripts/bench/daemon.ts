// peelsync as the benchmark runs it: the built command, and real daemons on loopback.
import { type ChildProcess, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { connect, type PeelsyncNode } from '../../src/index.js'
import type { Contestant, Side } from './contestants.js'

export const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const running = new Set<ChildProcess>()
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')))

export function start(execPath: string, args: string[], cwd?: string): ChildProcess {
  const child = spawn(execPath, args, { cwd })
  running.add(child)
  child.on('exit', () => running.delete(child))
  return child
}

/** From Linux's /proc: `VmRSS` is resident now, and `VmHWM` the most that has been. */
export function megabytes(pid: number | undefined, field: 'VmRSS' | 'VmHWM'): number {
  const kiB = new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]
  return (Number(kiB) * 1024) / 1e6
}

const reportPeak = `data:text/javascript,process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`

export class Folder {
  readonly dir: string
  readonly execPath: string
  child: ChildProcess | undefined
  node!: PeelsyncNode
  port = 0

  constructor(dir: string, execPath = process.execPath) {
    this.dir = dir
    this.execPath = execPath
  }

  /** Runs a command to its end. `hash` is the SHA-256 of its output. */
  async run(...args: string[]): Promise<{ ms: number; peakMb: number; hash: string }> {
    const startedMs = performance.now()
    const child = start(this.execPath, ['--import', reportPeak, main, '--dir', this.dir, ...args])
    const hash = createHash('sha256')
    child.stdout!.on('data', (chunk: Buffer) => hash.update(chunk))
    const [stderr, [code]] = await Promise.all([text(child.stderr!), once(child, 'close')])
    if (code !== 0) throw new Error(`peelsync ${args[0]} failed: ${stderr}`)
    const peakMb = (Number(/peak (\d+)/.exec(stderr)?.[1]) * 1024) / 1e6
    return { ms: performance.now() - startedMs, peakMb, hash: hash.digest('hex') }
  }

  /** It links to nobody unasked, so that each sync is the one that is being measured. */
  async start(...args: string[]): Promise<this> {
    const flags = ['--listen', '127.0.0.1:0', '--api', '127.0.0.1:0', '--no-discovery', ...args]
    const child = (this.child = start(this.execPath, [main, '--dir', this.dir, 'start', ...flags]))
    const line = await new Promise<string>((resolve, reject) => {
      createInterface(child.stderr!).on('line', (logged) => logged.includes('"msg":"running"') && resolve(logged))
      child.on('exit', (code) => reject(new Error(`The daemon of ${this.dir} ended with ${code}`)))
    })
    this.port = Number(JSON.parse(line).addresses[0].split('/')[4])
    this.node = await connect({ dir: this.dir })
    return this
  }

  async stop(): Promise<void> {
    const { child } = this
    this.child = undefined
    if (child === undefined) return
    await this.node.close()
    await Promise.all([once(child, 'exit'), Promise.resolve(child.kill())])
  }

  /** From dialling until both sides have confirmed, as the peers are timed. */
  async sync(port: number): Promise<number> {
    const startedMs = performance.now()
    await this.node.sync({ address: `127.0.0.1:${port}` })
    return performance.now() - startedMs
  }

  megabytes(field: 'VmRSS' | 'VmHWM'): number {
    return megabytes(this.child?.pid, field)
  }
}

export async function startPair(dir: string, execPath?: string): Promise<[Folder, Folder]> {
  const source = await new Folder(join(dir, 'source'), execPath).start()
  const replica = await new Folder(join(dir, 'replica'), execPath).start()
  await replica.node.join(await source.node.invite())
  return [source, replica]
}

export function peelsyncOn(execPath: string): Contestant {
  const sideOf = (folder: Folder): Side => ({
    async load(file) {
      await folder.run('import', file)
    },
    serve: async () => folder.port,
    sync: (port) => folder.sync(port),
    contentHash: async () => (await folder.run('export')).hash,
    stop: () => folder.stop(),
  })
  return {
    name: 'peelsync',
    async start(dir) {
      const [source, replica] = await startPair(dir, execPath)
      return { source: sideOf(source), replica: sideOf(replica) }
    },
  }
}
