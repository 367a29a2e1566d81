import { addAbortListener } from 'node:events'

/** Small enough that a chunk's text and rows die young, whatever size the source hands over. */
const maxChunkBytes = 32 * 1024
const headBytes = 1024

interface InputOptions {
  signal?: AbortSignal
  onProgress?: (bytesRead: number) => void
}

/** The source in bounded chunks, the first of them long enough to tell the encoding by. */
export async function* readInput(source: AsyncIterable<Uint8Array>, options: InputOptions): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0)
  let bytesRead = 0
  for await (const chunk of untilAborted(source, options.signal)) {
    for (let at = 0; at < chunk.length; at += maxChunkBytes) {
      options.signal?.throwIfAborted()
      let piece = Buffer.from(chunk.buffer, chunk.byteOffset + at, Math.min(maxChunkBytes, chunk.length - at))
      bytesRead += piece.length
      options.onProgress?.(bytesRead)
      if (head !== undefined) {
        piece = head = Buffer.concat([head, piece])
        if (head.length < headBytes) continue
        head = undefined
      }
      yield piece
    }
  }
  if (head !== undefined) yield head
}

/** Ends on an abort even while the source is silent, as a terminal or an idle pipe is. */
async function* untilAborted<T>(source: AsyncIterable<T>, signal: AbortSignal | undefined): AsyncGenerator<T> {
  if (signal === undefined) return yield* source
  const iterator = source[Symbol.asyncIterator]()
  let interrupt: (reason: unknown) => void = () => {}
  const listener = addAbortListener(signal, () => interrupt(signal.reason))
  try {
    for (;;) {
      signal.throwIfAborted()
      const next = await new Promise<IteratorResult<T>>((resolve, reject) => {
        interrupt = reject
        iterator.next().then(resolve, reject)
      })
      if (next.done === true) return
      yield next.value
    }
  } finally {
    listener[Symbol.dispose]()
    // Not awaited: a source that is still waiting for input would never answer.
    iterator.return?.().catch(() => {})
  }
}
