import { createHash, createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { decodeFrame } from '../../src/sync/wire/frames.js'
import { testSecret } from '../support/pair.js'
import { asListing, frameVectors, membershipVectors, recordVectors, sampleFrames } from './vectors.js'

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')

test.each([recordVectors, membershipVectors, frameVectors].map((make) => [make.name, make] as const))(
  'docs/internals/protocol.md has the %s that the code makes',
  (_, make) => {
    expect(read('docs/internals/protocol.md')).toContain(`text\n${asListing(make())}\`\`\``)
  },
)

test('every kind of message has a vector, which decodes to that kind', () => {
  const frame = /message Frame \{[^}]+/.exec(read('src/sync/wire/messages.proto'))![0]
  const kinds = Array.from(frame.matchAll(/optional \w+ (\w+)/g), ([, kind]) => kind)
  expect(new Set(sampleFrames().map(({ bytes }) => decodeFrame(bytes).message?.kind))).toEqual(new Set(kinds))
})

test("the page's formula gives the hashes of its vectors", () => {
  const vectors = recordVectors()
  const key = createHmac('sha256', testSecret).update('peelsync/hash/default').digest()
  for (const name of ['V1', 'V2', 'V3']) {
    const hash = createHash('sha256').update(key).update(vectors[`${name} encoding`], 'hex').digest('hex')
    expect(hash.slice(0, 32)).toBe(vectors[`${name} hash`])
  }
})
