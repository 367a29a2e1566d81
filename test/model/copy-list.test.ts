import { expect, test } from 'vitest'
import { ByteReader, ByteWriter } from '../../src/model/bytes.js'
import {
  applyCopies,
  compose,
  copiedBytesOf,
  copiesBetween,
  type CopyList,
  literalsOf,
  readCopies,
  writeCopies,
} from '../../src/model/copy-list.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { editedText, prose } from '../support/text.js'

function overTheWire(copies: CopyList): CopyList {
  const out = new ByteWriter()
  writeCopies(out, copies)
  return readCopies(new ByteReader(out.finish()), 2 ** 17)
}

const rebuilds = (old: Buffer, next: Buffer, copies: CopyList) =>
  Buffer.compare(applyCopies(old, overTheWire(copies), literalsOf(next, copies))!, next) === 0

test('a list gives the new value from the old, and lists of several versions compose', () => {
  const chance = seededRuntime('copies')
  for (let run = 0; run < 200; run++) {
    const first =
      run % 10 === 0 ? Buffer.alloc(3000, 'ab') : prose(chance, 1 + chance.below(run % 20 === 1 ? 1500 : 60))
    let [latest, sinceFirst]: [Buffer, CopyList] = [first, [{ to: 0, from: 0, length: first.length }]]
    for (let version = 0; version < 5; version++) {
      const next = editedText(chance, latest)
      const copies = copiesBetween(latest, next)
      sinceFirst = compose(copies, sinceFirst)
      expect([rebuilds(latest, next, copies), rebuilds(first, next, sinceFirst)]).toEqual([true, true])
      latest = next
    }
  }
})

test('finds lines that have moved', () => {
  const lines = prose(seededRuntime('lines'), 100).toString().split('\n')
  const [old, next] = [lines, lines.toReversed()].map((list) => Buffer.from(list.join('\n')))
  expect(copiedBytesOf(copiesBetween(old, next)) / next.length).toBeGreaterThan(0.95)
})

test('finds nothing in a value that is new throughout', () => {
  const chance = seededRuntime('new')
  expect(copiesBetween(chance.randomBytes(50_000), chance.randomBytes(50_000))).toEqual([])
})

test('a list does not fit a value that is too short', () => {
  expect(applyCopies(Buffer.alloc(20), [{ to: 0, from: 5, length: 16 }], Buffer.alloc(0))).toBeUndefined()
})
