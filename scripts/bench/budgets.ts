// The project's targets, each against what one run measured. They are set for the full scale.
import { quantile } from './measuring.js'
import { duration, exact, figure, type Results, size, times } from './results.js'
import { works } from './whole-sync.js'

export interface Budget {
  what: string
  target: string
  measured: string
  holds: boolean
}

type Show = (value: number) => string
const atMost = (what: string, value: number, limit: number, show: Show): Budget => ({
  what,
  target: `≤ ${show(limit)}`,
  measured: show(value),
  holds: value <= limit,
})
const atLeast = (what: string, value: number, limit: number, show: Show): Budget => ({
  what,
  target: `≥ ${show(limit)}`,
  measured: show(value),
  holds: value >= limit,
})
const megabytes: Show = (value) => `${figure(value)} MB`
const percent: Show = (share) => `${figure(100 * share)}%`

export function budgetsOf(results: Results): Budget[] {
  return [
    ...findingBudgets(results),
    ...wholeBudgets(results),
    ...editBudgets(results),
    ...growthBudgets(results),
    ...everydayBudgets(results),
    ...fleetBudgets(results),
    ...diskBudgets(results),
  ]
}

function findingBudgets({ differences: { n, own, peers, sweep } }: Results): Budget[] {
  const bytesAt = (d: number) => Math.max(...own.filter((row) => row.d === d).map((row) => row.findingBytes))
  const each = ([d, limit]: number[]) => atMost(`Finding d = ${exact(d)}, for each`, bytesAt(d) / d, limit, size)
  const roundTrips = own.filter(({ d }) => d > 0 && d <= 10_000).flatMap((row) => row.roundTrips)
  const ownMs = Math.max(...own.filter(({ d }) => d === 1000).map((row) => row.findingMs))
  const scattered = peers.filter(({ d, placement }) => d === 1000 && placement === 'scattered')
  return [
    atMost('Finding d = 0', bytesAt(0), 128, size),
    atMost('Finding d = 10', bytesAt(10), 700, size),
    ...[
      [100, 22],
      [1000, 16],
      [10_000, 16],
      [n / 10, 10],
      [n / 2, 5],
    ].map(each),
    atMost(
      'Round trips when equal',
      Math.max(...own.filter(({ d }) => d === 0).flatMap((row) => row.roundTrips)),
      1,
      figure,
    ),
    atMost('Round trips up to d = 10,000, median', quantile(roundTrips, 0.5), 4, figure),
    atMost('Round trips up to d = 10,000, 99th percentile', quantile(roundTrips, 0.99), 7, figure),
    atMost(
      'Bytes of the chosen method over the best forced one',
      Math.max(...sweep.map((row) => row.totalRatio)),
      1.15,
      times,
    ),
    ...scattered.map(({ finder, ms }) => atLeast(`Finding d = 1,000: speed over ${finder}`, ms / ownMs, 100, times)),
  ]
}

function wholeBudgets({ whole, growth, scale }: Results): Budget[] {
  const costsOf = (work: string) => whole.find((row) => row.work === work)!.costs
  const speed = (work: string) =>
    Math.min(costsOf(work).PouchDB.ms, costsOf(work).Hyperbee.ms) / costsOf(work).peelsync.ms
  const { pushed, needlessShare } = growth.find((row) => row.n === scale.whole)!
  return [
    atMost('Equal stores', costsOf(works.equal).peelsync.bytes, 4096, size),
    atMost('1,000 updates, pulled', costsOf(works.updates).peelsync.bytes, 135_000, size),
    atMost('1,000 updates, pushed', pushed.bytes, 135_000, size),
    atMost('1,000 updates, superseded on arrival', needlessShare, 0.02, percent),
    atLeast('1,000 updates: speed over the faster of PouchDB and Hyperbee', speed(works.updates), 3, times),
    atMost('First copy', costsOf(works.firstCopy).peelsync.bytes, 9_500_000, size),
    atLeast('First copy: speed over the faster of PouchDB and Hyperbee', speed(works.firstCopy), 10, times),
  ]
}

function editBudgets({ whole, live }: Results): Budget[] {
  const costsOf = (load: string, work: string) => whole.find((row) => row.load === load && row.work === work)!.costs
  const overHyperbee = (work: string): Budget => {
    const { peelsync, Hyperbee } = costsOf('1 MiB values', work)
    return atMost(`1 MiB values, ${work}: time over Hyperbee's`, peelsync.ms / Hyperbee.ms, 1.5, times)
  }
  return [
    atMost(
      'One field changed in 1,000 values of 2 KB',
      costsOf('JSON of 2 KB', works.edits).peelsync.bytes,
      80_000,
      size,
    ),
    atMost('One byte changed in a value of 5 MB', costsOf('5 MB values', works.edits).peelsync.bytes, 16_000, size),
    ...[works.firstCopy, works.updates].map(overHyperbee),
    atMost(
      'A live reading every 2 s, with its receipt',
      live.find(({ everyMs }) => everyMs === 2000)!.peelsync,
      168,
      size,
    ),
    ...live.map(({ everyMs, peelsync, mosquitto }) =>
      atMost(`A live reading every ${duration(everyMs)}: bytes over MQTT's`, peelsync / mosquitto, 1, times),
    ),
  ]
}

function growthBudgets({ growth, everyday, scale }: Results): Budget[] {
  const [whole, large, huge] = [scale.whole, scale.large, scale.huge].map((n) => growth.find((row) => row.n === n)!)
  const against = `${exact(large.n)} records over ${exact(whole.n)}`
  const restartMsEach = ({ restartMs, n }: typeof large) => (restartMs - everyday.emptyStartMs) / n
  return [
    atMost(`1,000 updates: time at ${against}`, large.pulled.ms / whole.pulled.ms, 1.5, times),
    atMost(`1,000 updates: bytes at ${against}`, large.pulled.bytes / whole.pulled.bytes, 1.1, times),
    atMost(`\`sync\` with no daemon: time at ${against}`, large.oneOffMs / whole.oneOffMs, 1.5, times),
    atLeast('Import: rate over bare inserts', large.bareInsertMs / large.importMs, 0.5, times),
    atMost(
      'Memory for each further record',
      ((huge.restartedMb - large.restartedMb) * 1e6) / (huge.n - large.n),
      16,
      size,
    ),
    atMost(
      `Peak of any sync, import or export at ${exact(large.n)} records`,
      Math.max(...Object.values(large.peakMb)),
      256,
      megabytes,
    ),
    ...[large, huge].map(({ n, restartMs }) =>
      atMost(`Restart at ${exact(n)} records over an empty start`, restartMs / everyday.emptyStartMs, 3, times),
    ),
    atMost(
      `Restart: time a record at ${exact(huge.n)} over ${exact(large.n)}`,
      restartMsEach(huge) / restartMsEach(large),
      1.5,
      times,
    ),
    ...[whole, large].map(({ n, getDuringCopyMs }) =>
      atMost(`\`get\` over HTTP during a first copy of ${exact(n)}, 99th percentile`, getDuringCopyMs, 100, duration),
    ),
  ]
}

function everydayBudgets({ everyday: day, filters: { own, peer } }: Results): Budget[] {
  return [
    atMost(
      `Idle daemon above a bare libp2p node of ${megabytes(day.bareLibp2pMb)}`,
      day.idleMb - day.bareLibp2pMb,
      30,
      megabytes,
    ),
    atMost('`peelsync get` over `node -e 0`', day.getCommandMs / day.bareNodeMs, 4, times),
    atMost('A write seen by a neighbour, median', day.liveMs, 10, duration),
    atMost('An idle link of 100 collections, a minute', day.idleBytesPerMinute, 600, size),
    atMost('Idle nodes that wrote to disk', day.idleDiskWrites, 0, figure),
    atMost('Copies of a value that each of 20 nodes receives', day.copiesPerNode, 1.2, figure),
    atLeast('Bloom filter inserts over `bloom-filters`', own.insertsPerSecond / peer.insertsPerSecond, 10, times),
    atLeast('Bloom filter look-ups over `bloom-filters`', own.lookupsPerSecond / peer.lookupsPerSecond, 10, times),
  ]
}

function fleetBudgets({ fleet: { few, many, bare, collections } }: Results): Budget[] {
  const [smaller] = collections
  return [
    atLeast('Devices linked to one hub', many.devices, 2000, exact),
    atMost("The hub's memory for each, over bare libp2p's", many.bytesPerDevice / bare.bytesPerDevice, 2.5, times),
    atMost("A reading from each every 10 s: the hub's share of a core", many.cpuShare, 0.5, percent),
    atMost('Their delivery at the 99th percentile', many.p99Ms, 250, duration),
    atMost('All linked again after a restart, over bare handshakes', many.relinkMs / bare.linkMs, 3, times),
    atMost(
      `Processor for one reading, over that with ${few.devices} devices`,
      many.cpuMsPerReading / few.cpuMsPerReading,
      1.5,
      times,
    ),
    atMost('A device joins and syncs', many.firstSync, 10_000, size),
    atMost('A device wakes and delivers one reading', many.wake, 3000, size),
    atMost(
      'Round trips for one update in each of 1,000 collections',
      Math.max(...collections.map((row) => row.thousandUpdates.roundTrips)),
      12,
      exact,
    ),
    atMost(`One update among ${exact(smaller.collections)} collections`, smaller.oneUpdate.bytes, 4000, size),
  ]
}

function diskBudgets({ disk: { upsert, put, folderAfterDeletes, forgetting } }: Results): Budget[] {
  const growthOf = ([, second, ...later]: number[]): number => Math.max(...later) / second
  return [
    atMost('Bytes written for a small put, over a plain SQLite upsert', put.written / upsert.written, 2, times),
    atMost('The folder after 100 MB were written and deleted', folderAfterDeletes, 2_000_000, size),
    atMost(
      'The folder in ten lifetimes under `max_age`, over the second',
      growthOf(forgetting.folderBytes),
      1.2,
      times,
    ),
    atMost('Memory in ten lifetimes under `max_age`, over the second', growthOf(forgetting.residentMb), 1.2, times),
    atMost('The slowest `get` while 100,000 tombstones go', forgetting.slowestGetMs, 100, duration),
  ]
}
