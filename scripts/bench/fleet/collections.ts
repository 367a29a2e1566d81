// Two daemons with many collections of one reading each.
import { startPair } from '../daemon.js'
import { inScratch, progress } from '../measuring.js'
import { bytesOf, withProxy } from './bytes.js'
import { inParallel } from './calls.js'
import { nextReading } from './readings.js'

export interface SyncCost {
  bytes: number
  ms: number
  roundTrips: number
}

export interface CollectionsRow {
  collections: number
  firstCopy: SyncCost
  equal: SyncCost
  oneUpdate: SyncCost
  /** One in each of a thousand collections. */
  thousandUpdates: SyncCost
  startMs: number
  residentMb: number
}

export function measureCollections(collections: number): Promise<CollectionsRow> {
  return inScratch(async (dir) => {
    const [source, replica] = await startPair(dir)
    const putIn = (count: number): Promise<void> =>
      inParallel(count, 256, (i) => source.node.collection(`readings/device-${i}`).put('latest', nextReading().value))
    const sync = (): Promise<SyncCost> =>
      withProxy(source.port, async (proxy) => {
        let [ms, roundTrips] = [0, 0]
        const bytes = await bytesOf(proxy, async () => {
          const startedMs = performance.now()
          ;({ roundTrips } = await replica.node.sync({ address: proxy.address }))
          ms = performance.now() - startedMs
        })
        return { bytes, ms, roundTrips }
      })
    await putIn(collections)
    const [firstCopy, equal] = [await sync(), await sync()]
    const oneUpdate = await putIn(1).then(sync)
    const thousandUpdates = await putIn(1000).then(sync)
    await Promise.all([source.stop(), replica.stop()])
    const startedMs = performance.now()
    await replica.start()
    const [startMs, residentMb] = [performance.now() - startedMs, replica.megabytes('VmRSS')]
    await replica.stop()
    progress(`${collections} collections`)
    return { collections, firstCopy, equal, oneUpdate, thousandUpdates, startMs, residentMb }
  })
}
