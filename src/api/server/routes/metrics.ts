import { Counter, Gauge, Registry } from 'prom-client'
import type { Backend } from '../../../node/public/backend.js'
import type { CollectionStatus } from '../../../node/public/types.js'

export const metricsType: string = Registry.PROMETHEUS_CONTENT_TYPE

/**
 * So many collections have series of their own. They are the first by name, so that no write or link changes which they
 * are from one scrape to the next. No series is of a single peer.
 */
const maxCollections = 256

const perCollection: Record<Exclude<keyof CollectionStatus, 'digest'>, string> = {
  keys: 'Keys that have a value.',
  versions: 'Stored versions, with tombstones and the losers of conflicts.',
  tombstones: 'Stored deletes.',
  conflicts: 'Keys in conflict.',
  bytes: 'Bytes of keys and values.',
  damaged: 'Records that failed their hash and have not been fetched again.',
  undelivered: 'Writes made on this node that no other writer is known to have.',
}

/** Metrics are read off the status at each scrape, so they cost an idle node nothing. */
export async function renderMetrics(node: Pick<Backend, 'status'>): Promise<string> {
  const { collections, totals, problems, traffic, paused } = await node.status({ maxCollections, maxPeers: 0 })
  const registry = new Registry()
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers: [registry] })
  const bothWays = (name: string, help: string, sent: number, received: number): void => {
    const counter = new Counter({ name, help, labelNames: ['direction'], registers: [registry] })
    counter.inc({ direction: 'sent' }, sent)
    counter.inc({ direction: 'received' }, received)
  }

  for (const field of Object.keys(perCollection) as (keyof typeof perCollection)[]) {
    const metric = gauge(`peelsync_collection_${field}`, perCollection[field], 'collection')
    for (const [collection, counts] of Object.entries(collections)) metric.set({ collection }, counts[field])
    gauge(`peelsync_store_${field}`, `${perCollection[field]} Of all collections.`).set(totals[field])
  }
  // "default" is listed even when it is empty, and then is not counted.
  const listed = Object.values(collections).filter(({ versions, damaged }) => versions + damaged > 0).length
  gauge('peelsync_collections', 'Collections that hold records.').set(totals.collections)
  gauge('peelsync_collections_omitted', 'Collections that have no series of their own.').set(
    totals.collections - listed,
  )
  gauge('peelsync_members', 'Other members that this node knows of.').set(totals.peers)
  gauge('peelsync_members_missing', 'Members that are expected to be linked, and are silent.').set(totals.missing)
  gauge('peelsync_peers_connected', 'Members with an open link.').set(totals.connected)
  gauge('peelsync_peers_in_sync', 'Linked members whose digest equals ours.').set(totals.inSync)
  gauge('peelsync_paused', '1 while the node is paused.').set(Number(paused))
  gauge('peelsync_problems', 'Problems that the status names.').set(problems.length)
  bothWays('peelsync_protocol_bytes_total', 'Bytes of the sync protocol.', traffic.sentBytes, traffic.receivedBytes)
  bothWays('peelsync_records_total', 'Records moved.', traffic.recordsSent, traffic.recordsReceived)

  const { user, system } = process.cpuUsage()
  new Counter({ name: 'process_cpu_seconds_total', help: 'CPU time used.', registers: [registry] }).inc(
    (user + system) / 1e6,
  )
  gauge('process_resident_memory_bytes', 'Resident memory.').set(process.memoryUsage.rss())
  gauge('process_start_time_seconds', 'When the daemon started.').set(Math.round(performance.timeOrigin / 1000))
  return registry.metrics()
}
