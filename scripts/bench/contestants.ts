/**
 * The programs that peelsync is measured against. Call `installPeers()` once, then:
 *
 * A whole sync. Each side is a process of its own, on loopback. peelsync is one more `Contestant`.
 *
 *   const { source, replica } = await pouchdb.start(emptyDir) // or hyperbee, rsync
 *   await source.load(file)                                   // a file from workload.ts; again for updates
 *   const port = await source.serve()                         // put the counting proxy in front of this port
 *   const ms = await replica.sync(proxyPort)                  // new connections; from dialling until done
 *   assert.equal(await replica.contentHash(), await source.contentHash())
 *   await Promise.all([source.stop(), replica.stop()])
 *
 * Finding the difference, both sides in one fresh process. It rejects unless exactly the difference was found.
 *
 *   await findDifference('negentropy', { n, d, placement: 'scattered', seed }) // or 'riblt'
 *
 * Filters.
 *
 *   await measureBloomFilters({ count, falsePositiveRate })
 *
 * All of them run on Node 24, which Hypercore needs. Run peelsync on `node24` too, for a like comparison.
 */
import { execFileSync, fork } from 'node:child_process'
import { existsSync, statSync, mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Difference } from './workload.js'

export interface SyncOptions {
  /**
   * Ignore what was remembered of earlier syncs: PouchDB's checkpoint, or rsync's modification time. Hypercore
   * remembers nothing but its log, so there it changes nothing.
   */
  fresh?: boolean
}

export interface Side {
  /** Writes each record of a JSON Lines file, over any earlier value of its key. */
  load(file: string): Promise<void>
  /** Listens on 127.0.0.1 and gives the port. Call it once; later loads are served too. */
  serve(): Promise<number>
  /** Fetches what is missing from 127.0.0.1 at this port, and gives the milliseconds that the exchange took. */
  sync(port: number, options?: SyncOptions): Promise<number>
  /** `hashContent` of workload.ts over all that this side holds, without any use of the network. */
  contentHash(): Promise<string>
  stop(): Promise<void>
}

export interface Contestant {
  name: string
  /** Two empty stores under `dir`. Load and serve on the source, sync on the replica: Hyperbee has one writer. */
  start(dir: string): Promise<{ source: Side; replica: Side }>
}

export interface Finding {
  /** Both directions, with no framing, and with no request for the records themselves. */
  bytes: number
  roundTrips: number
  /** Both sides' work in the exchange. */
  ms: number
  /** Building both sides' structures from their ids beforehand, which `ms` leaves out. */
  prepareMs: number
}

export interface FilterTask {
  count: number
  falsePositiveRate: number
}

export interface FilterSpeed {
  insertsPerSecond: number
  /** Over as many absent keys as present ones. */
  lookupsPerSecond: number
  measuredFalsePositiveRate: number
  bits: number
}

const peersDir = fileURLToPath(new URL('peers', import.meta.url))
export const node24 = join(peersDir, 'node_modules', 'node', 'bin', 'node')

export function installPeers(): void {
  const changedAt = (name: string) => statSync(join(peersDir, name), { throwIfNoEntry: false })?.mtimeMs ?? 0
  const isCurrent = existsSync(node24) && changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json')
  if (!isCurrent) execFileSync('npm', ['ci', '--loglevel=error'], { cwd: peersDir, stdio: ['ignore', 2, 2] })
}

export const pouchdb = peerContestant('PouchDB', 'pouchdb.ts')
export const hyperbee = peerContestant('Hyperbee', 'hyperbee.ts')
/** Needs `rsync` 3.1.3 or later on the PATH. */
export const rsync = peerContestant('rsync -z', 'rsync.ts')

export function findDifference(finder: 'negentropy' | 'riblt', difference: Difference): Promise<Finding> {
  return runOnce(`${finder}.ts`, difference)
}

export function measureBloomFilters(task: FilterTask): Promise<FilterSpeed> {
  return runOnce('bloom-filters.ts', task)
}

function peerContestant(name: string, script: string): Contestant {
  return {
    name,
    async start(dir) {
      const [source, replica] = [startProcess(script), startProcess(script)]
      const open = (peer: PeerProcess, folder: string, identity?: string): Promise<string | undefined> => {
        mkdirSync(join(dir, folder), { recursive: true })
        return peer.call('open', join(dir, folder), identity)
      }
      try {
        await open(replica, 'replica', await open(source, 'source'))
      } catch (error) {
        await Promise.all([source.stop(), replica.stop()])
        throw error
      }
      return { source: sideOf(source), replica: sideOf(replica) }
    },
  }
}

function sideOf(peer: PeerProcess): Side {
  return {
    load: (file) => peer.call('load', file),
    serve: () => peer.call('serve'),
    sync: (port, options = {}) => peer.call('sync', port, options),
    contentHash: () => peer.call('contentHash'),
    stop: () => peer.stop(),
  }
}

async function runOnce<Result>(script: string, task: unknown): Promise<Result> {
  const peer = startProcess(script)
  try {
    return await peer.call('run', task)
  } finally {
    await peer.stop()
  }
}

interface PeerProcess {
  call<Result>(command: string, ...args: unknown[]): Promise<Result>
  stop(): Promise<void>
}

interface Reply {
  id: number
  result?: unknown
  error?: string
}

/** The other end is peers/commands.ts. */
function startProcess(script: string): PeerProcess {
  const child = fork(join(peersDir, script), {
    execPath: node24,
    execArgv: ['--no-deprecation'],
    serialization: 'advanced',
    stdio: ['ignore', 2, 2, 'ipc'],
  })
  const waiting = new Map<number, (reply: Reply) => void>()
  let nextId = 0
  child.on('message', (reply: Reply) => waiting.get(reply.id)?.(reply))
  const ended = new Promise<string>((resolve) => {
    child.on('error', (error) => resolve(error.message))
    child.on('exit', (code, signal) => resolve(`it ended with ${signal ?? `code ${code}`}`))
  })

  return {
    async call<Result>(command: string, ...args: unknown[]) {
      const id = nextId++
      const reply = await new Promise<Reply>((resolve) => {
        waiting.set(id, resolve)
        void ended.then((error) => resolve({ id, error }))
        child.send({ id, command, args })
      })
      waiting.delete(id)
      if (reply.error !== undefined) throw new Error(`${script} failed at ${command}: ${reply.error}`)
      return reply.result as Result
    },
    async stop() {
      child.kill()
      await ended
    },
  }
}
