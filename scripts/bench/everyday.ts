// What a small, mostly idle node costs.
import { once } from 'node:events'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { open } from '../../src/index.js'
import { Folder, main, megabytes, start, startPair } from './daemon.js'
import { timeRestart } from './growth.js'
import { inScratch, median, progress, repeat, type Scale } from './measuring.js'

export interface Everyday {
  idleMb: number
  bareLibp2pMb: number
  emptyStartMs: number
  getCommandMs: number
  bareNodeMs: number
  liveMs: number
  idleBytesPerMinute: number
  idleDiskWrites: number
  copiesPerNode: number
}

const root = fileURLToPath(new URL('../..', import.meta.url))
const bareLibp2p = `
  import './dist/network/transport/polyfill.js'
  import { noise } from '@chainsafe/libp2p-noise'
  import { tcp } from '@libp2p/tcp'
  import { yamux } from '@libp2p/yamux'
  import { createLibp2p } from 'libp2p'
  const addresses = { listen: ['/ip4/127.0.0.1/tcp/0'] }
  await createLibp2p({ addresses, transports: [tcp()], connectionEncrypters: [noise()], streamMuxers: [yamux()] })`

export async function measureEveryday({ idleMs }: Scale): Promise<Everyday> {
  progress('everyday: commands, restarts and live writes')
  const active = await inScratch(async (dir) => {
    const [source, replica] = await startPair(dir)
    await replica.node.collection().put('k', 'v')
    const emptyStartMs = median(await repeat(5, () => timeRestart(source, replica)))
    const timings = await repeat(21, async () => [
      await timeProcess([main, '--dir', replica.dir, 'get', 'k']),
      await timeProcess(['-e', '0']),
    ])
    await replica.stop()
    await replica.start('--peer', `127.0.0.1:${source.port}`)
    const liveMs = await timeLiveWrites(source, replica)
    await Promise.all([source.stop(), replica.stop()])
    return {
      emptyStartMs,
      liveMs,
      getCommandMs: median(timings.map(([ms]) => ms)),
      bareNodeMs: median(timings.map(([, ms]) => ms)),
    }
  })
  progress('everyday: twenty nodes')
  const copiesPerNode = await inScratch(countCopies)
  progress('everyday: idling')
  return { ...active, copiesPerNode, ...(await inScratch((dir) => measureIdle(dir, idleMs))) }
}

async function timeProcess(args: string[]): Promise<number> {
  const startedMs = performance.now()
  const [code] = await once(start(process.execPath, args), 'exit')
  if (code !== 0) throw new Error(`${args.join(' ')} failed`)
  return performance.now() - startedMs
}

/** From the start of a write over HTTP on one daemon to its event on the other's. */
async function timeLiveWrites(source: Folder, replica: Folder): Promise<number> {
  await replica.node.waitForSync()
  const changes = replica.node.collection().watch()[Symbol.asyncIterator]()
  await replica.node.collection().put('watching', '')
  await changes.next()
  const times = await repeat(200, async (i) => {
    await delay(10)
    const startedMs = performance.now()
    await Promise.all([source.node.collection().put(`live/${i}`, 'v'), changes.next()])
    return performance.now() - startedMs
  })
  await changes.return?.()
  return median(times)
}

async function countCopies(dir: string): Promise<number> {
  const nodes = await repeat(20, (i) => open({ dir: join(dir, `${i}`), listen: ['127.0.0.1:0'] }))
  const ticket = await nodes[0].invite({ uses: 19 })
  await Promise.all(nodes.slice(1).map((node) => node.join(ticket)))
  await Promise.all(nodes.map((node) => node.waitForSync()))
  await delay(2000)
  const values = 100
  await repeat(values, async (i) => {
    const watchers = nodes.map((node) => node.collection().watch({ prefix: `value/${i}/` }))
    await nodes[i % 20].collection().put(`value/${i}/`, 'x'.repeat(100))
    for (const watcher of watchers) for await (const _ of watcher) break
  })
  await delay(1000)
  const statuses = await Promise.all(nodes.map((node) => node.status()))
  await Promise.all(nodes.map((node) => node.close()))
  return statuses.reduce((sum, { traffic }) => sum + traffic.recordsReceived, 0) / (19 * values)
}

async function measureIdle(dir: string, idleMs: number) {
  const lone = await new Folder(join(dir, 'lone')).start()
  const bare = start(process.execPath, ['--input-type=module', '-e', bareLibp2p], root)

  const [source, replica] = await startPair(dir)
  await repeat(100, (i) => source.node.collection(`collection ${i}`).put('k', 'v'))
  const proxy = await TcpProxy.start(source.port)
  await replica.stop()
  await replica.start('--peer', proxy.address)
  await replica.node.waitForSync()
  await delay(3000)
  const writesOf = ({ child, dir: folder }: Folder) =>
    `${/^write_bytes: (\d+)/m.exec(readFileSync(`/proc/${child?.pid}/io`, 'utf8'))?.[1]} ${statSync(join(folder, 'store.db-wal')).mtimeMs}`
  const before = [source, replica].map(writesOf)
  proxy.bytes = 0
  await delay(idleMs)
  const result = {
    idleBytesPerMinute: (proxy.bytes * 60_000) / idleMs,
    idleDiskWrites: [source, replica].filter((side, i) => writesOf(side) !== before[i]).length,
    idleMb: lone.megabytes('VmRSS'),
    bareLibp2pMb: megabytes(bare.pid, 'VmRSS'),
  }
  bare.kill()
  await Promise.all([lone.stop(), source.stop(), replica.stop(), proxy.close()])
  return result
}
