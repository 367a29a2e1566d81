import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, expect, test } from 'vitest'
import { hasCode } from '../../../src/model/errors.js'
import { openDatabase } from '../../../src/store/sqlite/schema.js'
import { indexIsSoundAt, indexIsSoundBelow } from '../../../src/store/tables/key-index.js'
import { afterAllKeys, VersionTable } from '../../../src/store/tables/version-table.js'
import { cellsOf } from '../../support/cells.js'
import { closeAll, range, Replica } from '../../support/pair.js'
import { scratch } from '../../support/processes.js'

afterEach(closeAll)

const keys = range(0, 7).map((i) => `key/${i}`)
const names = ['first', 'second', 'third']

test('no flipped bit in the head of an index entry hides a key from a read that is found sound', async () => {
  const a = new Replica('a')
  for (const name of names) {
    await a.write(
      keys.map((key) => ({ key, value: Buffer.from('v') })),
      name,
    )
  }
  const collections = names.map((name) => a.store.collection(name))
  const path = join(scratch(), 'store.db')
  a.db.run('VACUUM store INTO ?', path)
  const file = readFileSync(path)
  const cells = cellsOf(path, 'versions_by_key')

  /** The reads that pass their check, and whether each is right. */
  const trustedReads = () => {
    const db = openDatabase(path, 'read')
    const table = new VersionTable(db)
    const reads = collections.flatMap((one) => [
      ...keys.map((key) => () => {
        const found = table.placesOfKeys(one, [key]).get(0)?.length ?? 0
        return indexIsSoundAt(db, one, Buffer.from(key), found) ? found === 1 : []
      }),
      () =>
        indexIsSoundAt(db, one, Buffer.alloc(0), 20)
          ? table.placesInRange(one, Buffer.alloc(0), afterAllKeys, 20).length === keys.length
          : [],
      () =>
        indexIsSoundBelow(db, one, afterAllKeys, 20)
          ? table.lastPlacesInRange(one, Buffer.alloc(0), afterAllKeys, 20).length === keys.length
          : [],
    ])
    const results = reads.flatMap((read) => {
      try {
        return read()
      } catch (error) {
        if (hasCode(error, 'DAMAGED')) return []
        throw error
      }
    })
    db.close()
    return results
  }
  expect(trustedReads()).toEqual(Array(names.length * (keys.length + 2)).fill(true))

  const missed: string[] = []
  // The first, a middle and the last entry of two collections. Byte 2 is the type of `collection`, and 6 its value.
  for (const entry of [0, 3, 6, 7, 10, 13]) {
    for (const byte of [2, 3, 6]) {
      for (const bit of range(0, 8)) {
        const at = cells[entry].start + byte
        writeFileSync(path, file.with(at, file[at] ^ (1 << bit)))
        if (trustedReads().includes(false)) missed.push(`entry ${entry}, byte ${byte}, bit ${bit}`)
      }
    }
  }
  expect(missed).toEqual([])
})
