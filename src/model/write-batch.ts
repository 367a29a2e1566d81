import { failure } from './errors.js'
import { limits } from './limits.js'
import { checkLifetime } from './retention.js'
import { checkKey, checkValueSize } from './validation.js'

/** The same check in process and in a client, so that a batch past a limit is refused before it is sent anywhere. */
export function checkBatch(
  writes: readonly { key: string; value: Uint8Array | null; ttlMs?: number | undefined }[],
): void {
  if (writes.length > limits.maxBatchOperations) {
    throw failure('LIMIT_EXCEEDED', `A batch has ${writes.length} writes; the limit is ${limits.maxBatchOperations}.`)
  }
  let bytes = 0
  for (const { key, value, ttlMs } of writes) {
    checkKey(key)
    if (ttlMs !== undefined) checkLifetime('A lifetime', ttlMs)
    checkValueSize(value?.length ?? 0)
    bytes += Buffer.byteLength(key) + (value?.length ?? 0)
  }
  if (bytes > limits.maxBatchBytes) {
    throw failure('LIMIT_EXCEEDED', `A batch holds ${bytes} bytes; the limit is ${limits.maxBatchBytes}.`)
  }
}
