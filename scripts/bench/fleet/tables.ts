import { table } from '../filters-timing.js'
import { duration, exact, figure, size } from '../results.js'
import type { DeviceBytes } from './bytes.js'
import type { CollectionsRow, SyncCost } from './collections.js'
import type { Fleet } from './fleet.js'

export function fleetTable({ machine, few, many, bare, broker }: Fleet): string {
  const bytes = (what: string, field: keyof DeviceBytes) => [
    what,
    size(few[field]),
    size(many[field]),
    '',
    size(broker[field]),
  ]
  const titles = [few, many].map(({ devices }) => `peelsync, ${exact(devices)} devices`)
  const rows = [
    ["The hub's memory for each device", '', ...[many, bare, broker].map(({ bytesPerDevice }) => size(bytesPerDevice))],
    ["The hub's processor for one reading", duration(few.cpuMsPerReading), duration(many.cpuMsPerReading), '', ''],
    ['Delivery at the 99th percentile', duration(few.p99Ms), duration(many.p99Ms), '', ''],
    ['Linking all devices', duration(few.relinkMs), duration(many.relinkMs), duration(bare.linkMs), ''],
    bytes('A device joins, and gets its config and the firmware', 'firstSync'),
    bytes('It wakes, and delivers one reading', 'wake'),
    bytes('One reading on an open link, with its receipt', 'reading'),
  ]
  return `${machine}\n\n${table(['', ...titles, 'Bare libp2p', `Mosquitto ${broker.version}`], rows)}`
}

export function collectionsTable({ collections: rows }: Fleet): string {
  const cost = ({ bytes, ms, roundTrips }: SyncCost) => `${size(bytes)}, ${duration(ms)}, ${exact(roundTrips)}`
  const row = (what: string, show: (one: CollectionsRow) => string) => [what, ...rows.map(show)]
  return table(
    ['Bytes, time and round trips', ...rows.map(({ collections }) => `${exact(collections)} collections`)],
    [
      row('All equal', ({ equal }) => cost(equal)),
      row('One update', ({ oneUpdate }) => cost(oneUpdate)),
      row('One update in each of 1,000', ({ thousandUpdates }) => cost(thousandUpdates)),
      row('First copy', ({ firstCopy }) => cost(firstCopy)),
      row('Starting the daemon: time and memory', (one) => `${duration(one.startMs)}, ${figure(one.residentMb)} MB`),
    ],
  )
}
