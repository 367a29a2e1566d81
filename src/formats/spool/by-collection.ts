// Rows of many collections are sorted under one key: the collection's name as a JSON string, and then the row's own.
import type { Entry, Row } from '../rows/rows.js'

const nameAtStart = /^"(?:[^"\\]|\\.)*"/s

export function withCollectionInKey(row: Row): Row {
  return { ...row, key: JSON.stringify(row.collection) + row.key }
}

/** Undoes that, and cuts batches so that each is of one collection. */
export async function* byCollection(batches: AsyncIterable<Entry[]>): AsyncGenerator<Entry[]> {
  for await (const batch of batches) {
    for (let at = 0; at < batch.length;) {
      const mark = nameAtStart.exec(batch[at].key)?.[0] ?? ''
      const collection = JSON.parse(mark) as string
      const run: Entry[] = []
      for (; at < batch.length && batch[at].key.startsWith(mark); at++) {
        run.push({ ...batch[at], key: batch[at].key.slice(mark.length), collection })
      }
      yield run
    }
  }
}
