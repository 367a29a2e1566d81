import { createHash, createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { decodeFrame } from '../../src/sync/wire/frames.js'
import { testSecret } from '../support/pair.js'
import {
  asListing,
  forgettingAndEditVectors,
  frameVectors,
  membershipVectors,
  recordVectors,
  sampleFrames,
} from './vectors.js'

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')

test.each(
  [recordVectors, membershipVectors, forgettingAndEditVectors, frameVectors].map((make) => [make.name, make] as const),
)('docs/internals/protocol.md has the %s that the code makes', (_, make) => {
  expect(read('docs/internals/protocol.md')).toContain(`text\n${asListing(make())}\`\`\``)
})

test('every kind of message has a vector, which decodes to that kind', () => {
  const frame = /message Frame \{[^}]+/.exec(read('src/sync/wire/messages.proto'))![0]
  const kinds = Array.from(frame.matchAll(/optional \w+ (\w+)/g), ([, kind]) => kind)
  expect(new Set(sampleFrames().map(({ bytes }) => decodeFrame(bytes).message?.kind))).toEqual(new Set(kinds))
})

test("the formulas of docs/internals/edits.md give the vectors' chunks and joints", () => {
  const sha = (...parts: (string | Buffer)[]) =>
    parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest()
  const value = createHash('shake256', { outputLength: 20_000 }).digest()
  const gear = Array.from({ length: 256 }, (_, byte) => sha(`peelsync/gear/${byte}`).readUInt32BE(2))
  const hashAt = (end: number) =>
    value.subarray(end - 32, end).reduce((hash, byte) => (2 * hash + gear[byte]) % 2 ** 32, 0)
  const [ends, joints]: [number[], string[]] = [[], []]
  for (let start = 0, before = Buffer.alloc(0); start < value.length; start = ends.at(-1)!) {
    let end = Math.min(value.length, start + 1537)
    while (end < Math.min(value.length, start + 6144) && hashAt(end) >= 2 ** 21) end++
    const name = Buffer.concat([sha(value.subarray(start, end)), Buffer.from('0/')])
    ends.push(end)
    joints.push(sha(before, name).toString('hex', 0, 6))
    before = name
  }
  expect(forgettingAndEditVectors()).toMatchObject({
    'the ends of the chunks': ends.join(),
    'their joints': joints.join(),
  })
})

test("the page's formula gives the hashes of its vectors", () => {
  const vectors = recordVectors()
  const key = createHmac('sha256', testSecret).update('peelsync/hash/default').digest()
  for (const name of ['V1', 'V2', 'V3']) {
    const hash = createHash('sha256').update(key).update(vectors[`${name} encoding`], 'hex').digest('hex')
    expect(hash.slice(0, 32)).toBe(vectors[`${name} hash`])
  }
})
