import type { Runtime } from '../../model/runtime.js'

/** Brotli qualities. */
const fast = 1
export const usualQuality = 4
const thorough = 6

/** Up to here a transfer is too short for the time of compressing to matter. */
const shortTransferBytes = 512 * 1024
const fastLinkBytesPerMs = 3_000
const slowLinkBytesPerMs = 1_000

/** Compresses harder the slower the link is: effort is free for as long as the link is what everyone waits for. */
export class CompressionLevel {
  private readonly runtime: Runtime
  private bytes = 0
  private waitedMs = 0

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  get quality(): number {
    if (this.bytes < shortTransferBytes || this.bytes < this.waitedMs * slowLinkBytesPerMs) return thorough
    return this.bytes < this.waitedMs * fastLinkBytesPerMs ? usualQuality : fast
  }

  async timed(bytes: number, sending: Promise<void>): Promise<void> {
    const startedMs = this.runtime.monotonicMs()
    await sending
    this.bytes += bytes
    this.waitedMs += this.runtime.monotonicMs() - startedMs
  }
}
