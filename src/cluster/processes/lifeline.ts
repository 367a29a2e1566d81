// Loaded into each daemon of a test cluster. Its standard input is a pipe from the supervisor, which the system closes
// however the supervisor ends, so no daemon outlives it.
import { isMainThread } from 'node:worker_threads'

const stopWithinMs = 5_000

if (isMainThread) {
  process.stdin
    .on('error', () => {})
    .on('close', () => {
      process.kill(process.pid, 'SIGTERM')
      setTimeout(() => process.kill(process.pid, 'SIGKILL'), stopWithinMs).unref()
    })
    .resume()
    .unref()
}
