import { Digest, Hasher } from '../../model/hash.js'
import type { Database } from '../sqlite/database.js'
import { type CollectionState, saveCollection } from '../tables/catalog.js'
import { allKeys, type KeyRange, type Records } from '../tables/records.js'
import { VersionTable } from '../tables/version-table.js'

/**
 * Within a transaction: hashes a collection again under another secret. Each version is checked under the old secret
 * first, so that damage is never given a valid hash. Rows keep their numbers, and watch cursors their meaning.
 */
export function rehash(db: Database, records: Records, collection: CollectionState, secret: Uint8Array): void {
  const table = new VersionTable(db)
  const hasher = new Hasher(secret, collection.name)
  const digest = new Digest()
  for (let range: KeyRange | undefined = allKeys; range !== undefined;) {
    const { groups, rest } = records.page(collection, range)
    for (const one of groups.flat()) {
      const hash = hasher.hash(one.version)
      digest.toggle(hash)
      table.replaceHash({ ...one, hash })
    }
    range = rest
  }
  saveCollection(db, { ...collection, digest: digest.value })
}
