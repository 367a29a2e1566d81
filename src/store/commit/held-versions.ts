import { noBytes } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { sha256 } from '../../model/hash.js'
import type { Runtime } from '../../model/runtime.js'
import type { CollectionState } from '../tables/catalog.js'
import { inLoads, type Place } from '../tables/places.js'
import type { Records } from '../tables/records.js'
import type { Stored } from '../tables/version-table.js'

/** What one transaction reads and hashes of the versions that it may replace: some tens of milliseconds of work. */
export const maxBytesReadInCommit = 8 * 1024 * 1024

/** The commit has to be undone, and tried again after `readAhead`. */
export class TooMuchToRead extends Error {}

const noVersions: readonly Stored[] = []

/**
 * What the keys of a commit hold. Each version is checked against its hash, since a damaged clock or hash would pass
 * into the new versions and the digest. A transaction cannot pause, so many bytes are checked ahead of it, in slices.
 */
export class HeldVersions {
  private hasReadAhead = false
  private readonly records: Records
  /** By row. A row never changes while commits have their turn. */
  private readonly outlines = new Map<number, Stored>()
  private bytesRead = 0

  constructor(records: Records) {
    this.records = records
  }

  /** Visits every key in the order given, with its versions. Only one read's worth of values is held at a time. */
  eachKey(
    collection: CollectionState,
    keys: readonly string[],
    visit: (index: number, held: readonly Stored[]) => void,
  ): void {
    const found = this.records.placesOfKeys(collection, keys)
    const unreadBytes = (places: readonly Place[]): number =>
      places.reduce((sum, { row, bytes }) => sum + (this.outlines.has(row) ? 0 : bytes), 0)
    for (const places of found.values()) this.bytesRead += unreadBytes(places)
    if (this.bytesRead > maxBytesReadInCommit && !this.hasReadAhead) throw new TooMuchToRead()
    let next = 0
    for (const run of inLoads(found, ([, places]) => unreadBytes(places))) {
      const unread = run.flatMap(([, places]) => places).filter(({ row }) => !this.outlines.has(row))
      const loaded = this.records.load(collection, unread)
      let taken = 0
      for (const [index, places] of run) {
        while (next < index) visit(next++, noVersions)
        const held = places.map(({ row }): Stored | undefined => this.outlines.get(row) ?? loaded[taken++])
        // The index named these rows for this key. If they hold another, it is the index that is damaged.
        if (!held.every((one): one is Stored => one?.version.key === keys[index])) this.records.reportDamage(collection)
        visit(next++, held)
      }
    }
    while (next < keys.length) visit(next++, noVersions)
  }

  async readAhead(collection: CollectionState, keys: readonly string[], runtime: Runtime): Promise<void> {
    this.hasReadAhead = true
    try {
      const places = [...this.records.placesOfKeys(collection, keys).values()].flat()
      const unread = places.filter(({ row }) => !this.outlines.has(row))
      for (const run of inLoads(unread, (place) => place.bytes)) {
        for (const one of this.records.load(collection, run)) this.outlines.set(one.row, outlineOf(one))
        await runtime.breathe()
      }
    } catch (error) {
      // The commit meets the same fault first thing, and fails the write that it belongs to.
      if (!hasCode(error, 'DAMAGED')) throw error
    }
  }
}

/** All that merging needs, and no view of the buffer that was read. */
function outlineOf({ version, hash, row }: Stored): Stored {
  const { value } = version
  const head = { ...version, value: value && noBytes, extensions: Uint8Array.from(version.extensions) }
  return { version: head, hash, row, ...(value && { leftOut: { bytes: value.length, fingerprint: sha256(value) } }) }
}
