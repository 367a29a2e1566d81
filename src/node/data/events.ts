// What has happened after a row, a bounded stretch at a time.
import type { Store } from '../../store/store.js'
import type { Departure } from '../../store/tables/departures.js'
import type { RowNumber } from '../../store/tables/places.js'
import type { Stored } from '../../store/tables/version-table.js'

/** A row that tells of a key. */
export interface Event {
  readonly row: number
  readonly collection: string
  readonly key: string
  /** It tells of a value that has gone, and how. */
  readonly loss: 'deleted' | 'expired' | undefined
}

/** All the events up to the row `reached`, in order. */
export interface Events {
  readonly events: Event[]
  readonly reached: number
}

const rowsPerRead = 1024
const bytesPerRead = 1024 * 1024

export function eventsIn(store: Store, name: string, row: number): Events {
  const { records, history } = store
  const collection = store.collection(name)
  if (collection.lastRow <= row) return { events: [], reached: row }
  const { versions, reached: lastRead } = records.afterRow(collection, row)
  const departures = history.hasTables ? history.departures.after(collection.id, row, rowsPerRead) : []
  const lastDeparture = departures.at(rowsPerRead - 1)?.row ?? Infinity
  const reached = Math.min(lastRead, lastDeparture)
  return upTo(reached, [...ofVersions(name, versions), ...ofDepartures(name, departures)])
}

/** Walks the store's rows once, however many the collections are. `names` are by id. */
export function eventsAcross(store: Store, names: ReadonlyMap<number, string>, row: number): Events {
  const { records, history } = store
  if (names.size === 0) return { events: [], reached: store.lastRow }
  const departing = history.hasTables ? history.order.nextDepartures([...names.keys()], row) : new Map<number, number>()
  const places = history.order.versionsAfter(row, rowsPerRead)
  let reached: number = places.at(rowsPerRead - 1)?.row ?? store.lastRow
  for (const first of departing.values()) reached = Math.min(reached, first + rowsPerRead - 1)

  const rowsById = new Map<number, RowNumber[]>()
  let bytes = 0
  for (const place of places) {
    if (place.row > reached || !names.has(place.collection)) continue
    const rows = rowsById.get(place.collection) ?? []
    rows.push(place.row)
    rowsById.set(place.collection, rows)
    if ((bytes += place.bytes) > bytesPerRead) reached = place.row
  }

  const events: Event[] = []
  for (const [id, name] of names) {
    const rows = rowsById.get(id)
    for (const page of rows ? records.inRows(store.collection(name), rows) : []) events.push(...ofVersions(name, page))
    const span = reached + 1 - (departing.get(id) ?? Infinity)
    if (span > 0) events.push(...ofDepartures(name, history.departures.after(id, row, span)))
  }
  return upTo(reached, events)
}

function upTo(reached: number, events: readonly Event[]): Events {
  return { events: events.filter(({ row }) => row <= reached).sort((a, b) => a.row - b.row), reached }
}

function ofVersions(collection: string, versions: readonly Stored[]): Event[] {
  return versions.map(({ version: { key, value }, row }) => ({
    row,
    collection,
    key,
    loss: value === null ? 'deleted' : undefined,
  }))
}

function ofDepartures(collection: string, departures: readonly Departure[]): Event[] {
  return departures.map(({ key, isExpiry, row }) => ({ row, collection, key, loss: isExpiry ? 'expired' : 'deleted' }))
}
