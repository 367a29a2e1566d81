// What forgetting does to a daemon's disk, memory and readers.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import type { Collection } from '../../src/index.js'
import { Folder, startPair } from './daemon.js'
import { inScratch, median, progress } from './measuring.js'

export interface Forgetting {
  /** The median of each of ten lifetimes, under steady writes. */
  folderBytes: number[]
  residentMb: number[]
  /** While 100,000 tombstones go from two linked daemons. */
  slowestGetMs: number
  removalMs: number
}

type PutMany = (data: Collection, first: number, count: number) => Promise<unknown>

const lifetimeMs = 5000
const writeEveryMs = 100
const readingsPerWrite = 100
const tombstones = 100_000

export function bytesIn(dir: string): number {
  return readdirSync(dir).reduce(
    (sum, name) => sum + (statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  )
}

export async function measureForgetting(putMany: PutMany): Promise<Forgetting> {
  progress('disk: ten lifetimes of steady writes')
  const steady = await inScratch((dir) => underMaxAge(dir, putMany))
  progress('disk: 100,000 tombstones go')
  return { ...steady, ...(await inScratch((dir) => whileTombstonesGo(dir, putMany))) }
}

async function underMaxAge(dir: string, putMany: PutMany): Promise<Pick<Forgetting, 'folderBytes' | 'residentMb'>> {
  const daemon = await new Folder(dir).start()
  await daemon.node.retain('*', { maxAgeMs: lifetimeMs })
  const [folderBytes, residentMb]: number[][] = [[], []]
  const startedMs = performance.now()
  for (let lifetime = 0, writes = 0; lifetime < 10; lifetime++) {
    const [bytes, megabytes]: number[][] = [[], []]
    for (let i = 0; i < lifetimeMs / writeEveryMs; i++) {
      await putMany(daemon.node.collection(), writes++ * readingsPerWrite, readingsPerWrite)
      bytes.push(bytesIn(dir))
      megabytes.push(daemon.megabytes('VmRSS'))
      await delay(Math.max(0, startedMs + writes * writeEveryMs - performance.now()))
    }
    folderBytes.push(median(bytes))
    residentMb.push(median(megabytes))
  }
  await daemon.stop()
  return { folderBytes, residentMb }
}

async function whileTombstonesGo(
  dir: string,
  putMany: PutMany,
): Promise<Pick<Forgetting, 'slowestGetMs' | 'removalMs'>> {
  const [source, replica] = await startPair(dir)
  for (let first = 0; first < tombstones; first += 10_000) await putMany(source.node.collection(), first, 10_000)
  await source.node.collection().deleteRange({ all: true })
  await source.node.collection().put('kept', 'v')
  await replica.stop()
  await replica.start('--peer', `127.0.0.1:${source.port}`)
  await replica.sync(source.port)

  const startedMs = performance.now()
  await source.node.retain('*', { keepDeletesMs: 1000 })
  const slowestOn = async ({ node }: Folder): Promise<number> => {
    let slowestMs = 0
    for (let gets = 1; gets % 100 !== 0 || (await node.status()).totals.versions > 1; gets++) {
      if (performance.now() - startedMs > 60_000) throw new Error('The tombstones have not gone in a minute.')
      const askedMs = performance.now()
      await node.collection().get('kept')
      slowestMs = Math.max(slowestMs, performance.now() - askedMs)
      await delay(2)
    }
    return slowestMs
  }
  const slowestGetMs = Math.max(...(await Promise.all([source, replica].map(slowestOn))))
  const removalMs = performance.now() - startedMs
  await Promise.all([source.stop(), replica.stop()])
  return { slowestGetMs, removalMs }
}
