// The tables and plots of docs/reference/performance.md, from one run's results.
import { budgetsOf } from './budgets.js'
import { wearTable } from './disk.js'
import { table } from './filters-timing.js'
import { collectionsTable, fleetTable } from './fleet/tables.js'
import { liveTable } from './live.js'
import { logPlot, type Series } from './plot.js'
import { cost, duration, exact, figure, type Results, size, times } from './results.js'
import { works } from './whole-sync.js'

export function tablesOf(results: Results): Record<string, string> {
  const budgets = budgetsOf(results).map(({ what, target, measured, holds }) => [
    what,
    target,
    holds ? measured : `**${measured}, missed**`,
  ])
  return {
    machine: results.machine,
    headline: `${headline(results)}\n\n${headlineRatios(results)}`,
    'whole-bytes': wholeTable(results, 'bytes'),
    'whole-time': wholeTable(results, 'ms'),
    finding: findingTable(results),
    growth: growthTable(results),
    live: liveTable(results.live),
    fleet: fleetTable(results.fleet),
    collections: collectionsTable(results.fleet),
    wear: wearTable(results.disk),
    budgets: table(['What', 'Target', 'Measured'], budgets),
  }
}

function headline({ whole, scale }: Results): string {
  const rows = [works.equal, works.updates, works.firstCopy].map((work) => whole.find((row) => row.work === work)!)
  const titles = ['Equal stores, no checkpoint', '1,000 updates', 'First copy']
  const names = Object.keys(rows[0].costs)
  return table(
    [`${exact(scale.whole)} records`, ...names],
    rows.map(({ costs }, i) => [titles[i], ...names.map((name) => cost(costs[name]))]),
  )
}

function headlineRatios({ whole, differences: { n, own, peers } }: Results): string {
  const overStores = (work: string) => {
    const { peelsync, PouchDB, Hyperbee } = whole.find((row) => row.work === work)!.costs
    const over = (field: 'bytes' | 'ms') => times(Math.min(PouchDB[field], Hyperbee[field]) / peelsync[field])
    return `${over('bytes')} the bytes and ${over('ms')} the time`
  }
  const { findingBytes } = own.find(({ d, changes }) => d === 1000 && changes === 'updates')!
  const overFinder = (finder: string) =>
    times(
      peers.find((row) => row.finder === finder && row.d === 1000 && row.placement === 'scattered')!.bytes /
        findingBytes,
    )
  return [
    `- For 1,000 updates, the better of PouchDB and Hyperbee takes ${overStores(works.updates)}.`,
    `- For a first copy, it takes ${overStores(works.firstCopy)}.`,
    `- To find 1,000 scattered differences among ${exact(n)} records, negentropy takes ${overFinder('negentropy')} the bytes,`,
    `  and \`@peerbit/riblt\` ${overFinder('riblt')}.`,
  ].join('\n')
}

function wholeTable({ whole }: Results, field: 'bytes' | 'ms'): string {
  const names = Object.keys(whole[0].costs)
  const rows = whole.map(({ load, n, work, floorBytes, costs }) => {
    const best = Math.min(...names.map((name) => costs[name][field]))
    const bestPeer = Math.min(...names.slice(1).map((name) => costs[name][field]))
    const cells = names
      .map((name) => costs[name][field])
      .map(
        (value) =>
          `${value === best ? '**' : ''}${(field === 'ms' ? duration : size)(value)}${value === best ? '**' : ''}`,
      )
    return [
      `${exact(n)}, ${load}`,
      work,
      ...(field === 'bytes' ? [size(floorBytes)] : []),
      ...cells,
      times(bestPeer / costs.peelsync[field]),
    ]
  })
  return table(['Records', 'Work', ...(field === 'bytes' ? ['Floor'] : []), ...names, 'Best peer over peelsync'], rows)
}

function findingTable({ differences: { own, peers } }: Results): string {
  const ofPeer = (finder: string, d: number, placement: string) => {
    const found = peers.find((row) => row.finder === finder && row.d === d && row.placement === placement)
    return found === undefined ? '' : `${cost(found)} (${figure(found.roundTrips)})`
  }
  const ofOwn = (d: number, changes: string) => {
    const { findingBytes: bytes, findingMs: ms } = own.find((row) => row.d === d && row.changes === changes)!
    return cost({ bytes, ms })
  }
  const rowOf = (d: number, placement: string) => [
    placement === 'recent' ? `${exact(d)}, all newest` : exact(d),
    own.find((row) => row.d === d)!.methods.join(', '),
    ...(placement === 'recent' ? ['as above', 'as above'] : [ofOwn(d, 'inserts'), ofOwn(d, 'updates')]),
    ofPeer('negentropy', d, placement),
    ofPeer('riblt', d, placement),
  ]
  const rows = [...new Set(own.map(({ d }) => d))].flatMap((d) =>
    d === 1000 ? [rowOf(d, 'scattered'), rowOf(d, 'recent')] : [rowOf(d, 'scattered')],
  )
  return table(['d', 'Method', 'peelsync, inserts', 'peelsync, updates', 'negentropy', '@peerbit/riblt'], rows)
}

function growthTable({ growth }: Results): string {
  const mb = (value: number | undefined) => (value === undefined ? '' : `${figure(value)} MB`)
  const measures: [string, (row: Results['growth'][number]) => string][] = [
    ['1,000 updates, pulled', (row) => cost(row.pulled)],
    ['1,000 updates, pushed', (row) => cost(row.pushed)],
    ['1,000 updates, by `sync` with no daemon', (row) => duration(row.oneOffMs)],
    ['First copy', (row) => cost(row.firstCopy)],
    ['`get` during it, 99th percentile', (row) => duration(row.getDuringCopyMs)],
    ['Import', (row) => duration(row.importMs)],
    ['Bare inserts', (row) => duration(row.bareInsertMs)],
    ['Restart, until an exchange has run', (row) => duration(row.restartMs)],
    ['Resident after that', (row) => mb(row.restartedMb)],
    ['Peak in the first copy', (row) => mb(row.peakMb.firstCopy)],
    ['Peak when half of all keys change', (row) => mb(row.peakMb.rewrite)],
    ['Peak of the import', (row) => mb(row.peakMb.import)],
    ['Peak of the export', (row) => mb(row.peakMb.export)],
  ]
  return table(
    ['Records', ...growth.map(({ n }) => exact(n))],
    measures.map(([title, show]) => [title, ...growth.map(show)]),
  )
}

export function plotsOf({ differences: { own, peers }, growth, whole }: Results): Record<string, string> {
  const ofFinder = (finder: string, name: string, placement = 'scattered'): Series => ({
    name,
    points: peers
      .filter((row) => row.finder === finder && row.placement === placement && row.d > 0)
      .map(({ d, bytes }) => [d, bytes]),
  })
  const bytes: Series[] = [
    {
      name: 'peelsync',
      points: own.filter(({ d, changes }) => d > 0 && changes === 'updates').map((row) => [row.d, row.findingBytes]),
    },
    ofFinder('riblt', '@peerbit/riblt'),
    ofFinder('negentropy', 'negentropy'),
    ofFinder('negentropy', 'negentropy, all newest', 'recent'),
  ]
  const updates = whole.filter(({ load, work }) => load === 'standard' && work === works.updates)
  const time: Series[] = [
    { name: 'peelsync', points: growth.map(({ n, pulled }) => [n, pulled.ms]) },
    ...Object.keys(whole[0].costs)
      .slice(1)
      .map((name): Series => ({ name, points: updates.map(({ n, costs }) => [n, costs[name].ms]) })),
  ]
  return {
    'bytes-by-difference.svg': logPlot(
      { title: 'Versions that differ', label: exact },
      { title: 'Bytes to find them', label: size },
      bytes,
    ),
    'time-by-store.svg': logPlot(
      { title: 'Records in the store', label: exact },
      { title: 'Time to sync 1,000 updates', label: duration },
      time,
    ),
  }
}
