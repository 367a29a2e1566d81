import { runInNewContext } from 'node:vm'
import { expect, it } from 'vitest'
import { wordsToBytes } from '../../../src/filters/coding/bits.js'
import { drawBelow, hashKey, hashWords } from '../../../src/filters/hashing/key-hash.js'
import { expectRate } from '../samples.js'

function hashOf(key, seed = 0) {
  hashKey(key, seed)
  return wordsToBytes(Uint32Array.from(hashWords))
}

it("is MurmurHash3 x86 128, by SMHasher's verification value", () => {
  const key = Uint8Array.from({ length: 256 }, (_, i) => i)
  const hashes = Buffer.concat(Array.from(key, (length) => hashOf(key.subarray(0, length), 256 - length)))
  expect(Buffer.from(hashOf(hashes)).readUInt32LE()).toBe(0xb3ece62a)
})

it('hashes a string as its UTF-8 bytes', () => {
  for (const unit of ['a', '\0', 'é', 'Ā', '語', '🙂']) {
    for (const count of [0, 1, 15, 16, 17, 170, 171, 341, 342, 1024, 1025]) {
      expect(hashOf(unit.repeat(count))).toEqual(hashOf(Buffer.from(unit.repeat(count))))
    }
  }
})

it('takes bytes from another realm', () => {
  expect(hashOf(runInNewContext('Uint8Array.of(97)'))).toEqual(hashOf('a'))
})

it('draws evenly below a limit near 2^32', () => {
  let multiples = 0
  for (let i = 0; i < 20_000; i++) {
    hashKey(String(i), 0)
    if (drawBelow(0, 3 * 2 ** 30) % 3 === 0) multiples++
  }
  expectRate(multiples / 20_000, 1 / 3, 20_000)
})
