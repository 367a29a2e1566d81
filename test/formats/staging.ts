import { tmpdir } from 'node:os'
import { type ImportOptions, stageImport } from '../../src/formats/import.js'

export type Options = Partial<ImportOptions> & { chunkBytes?: number }

export async function* iterate<T>(items: Iterable<T>) {
  yield* items
}

function* chunksOf(bytes: Buffer, size: number) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

export async function stage(input: string | Buffer | AsyncIterable<Uint8Array>, options: Options = {}) {
  const source =
    typeof input === 'string' || Buffer.isBuffer(input)
      ? iterate(chunksOf(Buffer.from(input), options.chunkBytes ?? 65_536))
      : input
  const staged = await stageImport(source, { spoolDir: tmpdir(), ...options })
  const entries: [string, Buffer][] = []
  for await (const batch of staged.batches())
    for (const { key, value } of batch) entries.push([key, Buffer.from(value)])
  await staged.close()
  return { ...staged, entries }
}

/** The imported keys with their values as text. */
export async function read(input: string | Buffer, options: Options = {}) {
  return (await stage(input, options)).entries.map(([key, value]) => [key, value.toString()])
}

/** The code and message that the input is refused with. */
export function refusal(input: Parameters<typeof stage>[0], options: Options = {}) {
  return stage(input, options).then(
    () => 'accepted',
    (error) => `${error.code} ${error.message}`,
  )
}
