import fc from 'fast-check'
import { noBytes } from '../../src/model/bytes.js'
import { Hasher } from '../../src/model/hash.js'
import type { Version } from '../../src/model/version.js'

export const seeded = { seed: 20_260_101, numRuns: 300 }
export const awkwardKeys = ['a', 'a\0', 'a/b', '..', ' ', '__proto__', 'é', '\ufeffa', '\ufffd', '\uffff', '😀', '0']
export const anyKey = fc.oneof(fc.constantFrom(...awkwardKeys), fc.string({ unit: 'binary', minLength: 1 }))
export const anyBytes = fc.uint8Array().map((bytes) => Buffer.from(bytes))

const writers = ['\0\0\0\0\0\0\0\0', 'aaaaaaaa', 'aaaaaaab', '\xff\xff\xff\xff\xff\xff\xff\xff']

function versionOf(key: fc.Arbitrary<string>, time: fc.Arbitrary<number>, bytes: fc.Arbitrary<Buffer>) {
  const times = fc.array(fc.option(time, { freq: 2 }), { minLength: 4, maxLength: 4 })
  return fc.tuple(key, fc.option(bytes), times, fc.nat(), bytes).map(([key, value, times, at, extensions]): Version => {
    const clock = writers.flatMap((writer, i) => (times[i] === null ? [] : { writer, time: times[i] }))
    if (clock.length === 0) return { key, value: value ?? noBytes, author: null, clock, extensions }
    return { key, value, author: clock[at % clock.length].writer, clock, extensions }
  })
}

export const anyVersion = versionOf(anyKey, fc.integer({ min: 1, max: Number.MAX_SAFE_INTEGER }), anyBytes)

/** Few times and values, so that ties, repeats and superseding are all common. */
export const rivalVersion = (key: fc.Arbitrary<string>) =>
  versionOf(key, fc.integer({ min: 1, max: 3 }), fc.constantFrom(noBytes, Buffer.from('x'), Buffer.from('y')))

const hasher = new Hasher(Buffer.alloc(32, 7), 'default')
export const hashed = (version: Version) => ({ version, hash: hasher.hash(version) })

/** The merge rule, said slowly and without the product's clock code. */
export function survivorsOf(versions: Version[]): string[] {
  const time = (version: Version, writer: string) => version.clock.find((entry) => entry.writer === writer)?.time ?? 0
  const covers = (a: Version, b: Version) => b.clock.every((entry) => time(a, entry.writer) >= entry.time)
  const kept = versions.filter((b) => !versions.some((a) => a.key === b.key && covers(a, b) && !covers(b, a)))
  return [...new Set(kept.map((version) => hashed(version).hash))].sort()
}
