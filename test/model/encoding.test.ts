import { createHash, createHmac } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ByteReader, ByteWriter } from '../../src/model/bytes.js'
import { Hasher } from '../../src/model/hash.js'
import { compareKeys } from '../../src/model/key-order.js'
import { checkKey } from '../../src/model/validation.js'
import { decodeVersion, encodeVersion, sizeOf } from '../../src/model/version.js'
import { decodeBatch, encodeBatch } from '../../src/sync/wire/batch.js'
import { anyKey, anyVersion, seeded } from './arbitraries.js'

test('a version survives its encoding, within its estimated size', () => {
  fc.assert(
    fc.property(anyVersion, (version) => {
      expect(decodeVersion(encodeVersion(version))).toEqual(version)
      expect(encodeVersion(version).length).toBeLessThanOrEqual(sizeOf(version))
    }),
    seeded,
  )
})

test('a batch survives its encoding, in any order and at any effort', () => {
  fc.assert(
    fc.property(fc.array(anyVersion, { maxLength: 40, size: 'max' }), fc.constantFrom(1, 6), (versions, quality) => {
      expect(decodeBatch(encodeBatch(versions, quality))).toEqual(versions)
    }),
    { ...seeded, numRuns: 100 },
  )
})

test('a number has one encoding', () => {
  const edges = Array.from({ length: 53 }, (_, bits) => [2 ** bits, 2 ** (bits + 1) - 1]).flat()
  for (const number of [0, ...edges]) {
    const out = new ByteWriter()
    out.varint(number)
    expect(new ByteReader(out.finish()).varint()).toBe(number)
    const padded = Buffer.concat([out.finish(), Buffer.alloc(1)])
    padded[out.length - 1] |= 128
    expect(() => new ByteReader(padded).varint()).toThrow(/Malformed/)
  }
  expect(() => new ByteReader(Buffer.from('8080808080808010', 'hex')).varint()).toThrow(/out of range/)
})

test('keys compare as their UTF-8 bytes do', () => {
  fc.assert(
    fc.property(anyKey, anyKey, (a, b) => Math.sign(compareKeys(a, b)) === Buffer.from(a).compare(Buffer.from(b))),
    seeded,
  )
})

test('an empty key and a lone surrogate are refused', () => {
  expect(() => checkKey('')).toThrow(/empty/)
  expect(() => checkKey('a\ud800')).toThrow(/lone surrogate/)
})

test('a hash depends on the secret and on the collection', () => {
  const [version] = fc.sample(anyVersion, seeded)
  const hashers = [new Hasher(Buffer.of(1), 'a'), new Hasher(Buffer.of(2), 'a'), new Hasher(Buffer.of(1), 'b')]
  expect(new Set(hashers.map((hasher) => hasher.hash(version))).size).toBe(3)
})

test('a hash is taken over the canonical encoding, whatever the size of the value', () => {
  const secret = Buffer.of(1)
  const key = createHmac('sha256', secret).update('peelsync/hash/a').digest()
  for (const version of fc.sample(anyVersion, { ...seeded, numRuns: 20 })) {
    for (const size of [0, 16_384, 16_385, 1_000_000]) {
      const sized = { ...version, value: Buffer.alloc(size, 'value') }
      const expected = createHash('sha256').update(key).update(encodeVersion(sized)).digest().subarray(0, 16)
      expect(new Hasher(secret, 'a').hash(sized)).toBe(expected.toString('latin1'))
    }
  }
})
