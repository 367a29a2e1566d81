import { Counter, Gauge, Registry } from 'prom-client'
import type { CollectionStatus, Status } from '../../../node/public/types.js'

export const metricsType: string = Registry.PROMETHEUS_CONTENT_TYPE

const perCollection: Record<Exclude<keyof CollectionStatus, 'digest'>, string> = {
  keys: 'Keys that have a value.',
  versions: 'Stored versions, with tombstones and the losers of conflicts.',
  conflicts: 'Keys in conflict.',
  bytes: 'Bytes of keys and values.',
  damaged: 'Records that failed their hash and have not been fetched again.',
  undelivered: 'Writes made on this node that no other writer is known to have.',
}

/** Metrics are read off the status at each scrape, so they cost an idle node nothing. */
export function renderMetrics({ collections, peers, problems, traffic, paused }: Status): Promise<string> {
  const registry = new Registry()
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers: [registry] })
  const bothWays = (name: string, help: string, sent: number, received: number): void => {
    const counter = new Counter({ name, help, labelNames: ['direction'], registers: [registry] })
    counter.inc({ direction: 'sent' }, sent)
    counter.inc({ direction: 'received' }, received)
  }

  for (const [field, help] of Object.entries(perCollection)) {
    const metric = gauge(`peelsync_collection_${field}`, help, 'collection')
    for (const [collection, counts] of Object.entries(collections))
      metric.set({ collection }, counts[field as keyof typeof perCollection])
  }
  gauge('peelsync_members', 'Other members that this node knows of.').set(peers.length)
  gauge('peelsync_peers_connected', 'Members with an open link.').set(peers.filter((peer) => peer.connected).length)
  gauge('peelsync_peers_in_sync', 'Linked members whose digest equals ours.').set(
    peers.filter((peer) => peer.inSync).length,
  )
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
