import { PassThrough } from 'node:stream'
import { expect, test } from 'vitest'
import { limits } from '../../src/model/limits.js'
import { refusal, stage } from './staging.js'

test.each([
  ['JSON Lines', '{"key":"a","value":""}\n{"key":"b","value":"'],
  ['CSV', 'key,value\nb,"'],
])('an endless line of %s is refused, and the source is closed', async (_, start) => {
  const chunk = Buffer.alloc(2 ** 20, 'x')
  let sentMiB = 0
  let isClosed = false
  async function* endless() {
    try {
      yield Buffer.from(start)
      for (; sentMiB < 200; sentMiB++) yield chunk
    } finally {
      isClosed = true
    }
  }
  expect(await refusal(endless())).toMatch(/^LIMIT_EXCEEDED Line 2: /)
  expect(sentMiB).toBeLessThanOrEqual(33)
  expect(isClosed).toBe(true)
})

test('the value limit is exact', async () => {
  const line = (bytes: number) => `{"key":"a","value":"${'x'.repeat(bytes)}"}`
  expect((await stage(line(limits.maxValueBytes))).entries[0][1].length).toBe(limits.maxValueBytes)
  expect(await refusal(line(limits.maxValueBytes + 1))).toMatch(/^LIMIT_EXCEEDED Line 1: .*16 MiB/)
})

test('an abort ends an import whose source is silent', async () => {
  const source = new PassThrough()
  source.write('key,value\n')
  const controller = new AbortController()
  const reason = new Error('stopped')
  const onProgress = () => void setImmediate(() => controller.abort(reason))
  await expect(stage(source, { signal: controller.signal, onProgress })).rejects.toBe(reason)
})

test('progress counts the bytes of the source', async () => {
  const seen: number[] = []
  await stage('key,value\na,é\n', { chunkBytes: 10, onProgress: (bytes) => seen.push(bytes) })
  expect(seen).toEqual([10, 15])
})

test("the source's own error comes through", async () => {
  const error = new Error('read failed')
  await expect(stage(new PassThrough().destroy(error))).rejects.toBe(error)
})
