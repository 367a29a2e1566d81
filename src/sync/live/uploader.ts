import { type Backoff, backoffMs } from '../../model/backoff.js'
import { jittered, type Runtime, Timer } from '../../model/runtime.js'
import { isTransient } from '../wire/aborts.js'

const whenBusy: Backoff = { firstMs: 250, mostMs: 8_000 }
const whenFailed: Backoff = { firstMs: 1_000, mostMs: 60_000 }

/** Sends a link's outboxes whenever they fill. Writes that come meanwhile share the next upload. */
export class Uploader {
  private readonly runtime: Runtime
  private readonly upload: () => Promise<void>
  private readonly timer: Timer
  private state: 'idle' | 'running' | 'wanted again' | 'closed' = 'idle'
  private failures = 0

  constructor(runtime: Runtime, upload: () => Promise<void>) {
    this.runtime = runtime
    this.upload = upload
    this.timer = new Timer(runtime, () => this.run())
  }

  soon(): void {
    if (this.state === 'running') this.state = 'wanted again'
    else if (this.state === 'idle' && this.failures === 0) this.timer.within(0)
  }

  close(): void {
    this.state = 'closed'
    this.timer.stop()
  }

  private run(): void {
    this.state = 'running'
    const retry = (error: unknown): void =>
      this.end(jittered(this.runtime, backoffMs(isTransient(error) ? whenBusy : whenFailed, ++this.failures)))
    this.upload().then(() => {
      this.failures = 0
      this.end(this.state === 'wanted again' ? 0 : Infinity)
    }, retry)
  }

  private end(nextMs: number): void {
    if (this.state === 'closed') return
    this.state = 'idle'
    this.timer.within(nextMs)
  }
}
