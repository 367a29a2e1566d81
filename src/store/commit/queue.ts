import { failure } from '../../model/errors.js'
import { Mutex } from '../../model/mutex.js'
import type { Runtime } from '../../model/runtime.js'

export interface Pending<Job> {
  readonly job: Job
  resolve(): void
  reject(error: unknown): void
}

const maxJobsPerCommit = 1024

/** Gathers the writes that arrive together into one commit, so that they share one sync to disk. */
export class CommitQueue<Job> {
  private readonly runtime: Runtime
  private readonly commit: (group: Pending<Job>[]) => Promise<void>
  private waiting: Pending<Job>[] = []
  /** Commits and exclusive tasks run strictly one after another. */
  private readonly turns = new Mutex()
  private closed = false

  constructor(runtime: Runtime, commit: (group: Pending<Job>[]) => Promise<void>) {
    this.runtime = runtime
    this.commit = commit
  }

  submit(job: Job): Promise<void> {
    return new Promise((resolve, reject) => {
      this.checkOpen()
      if (this.waiting.push({ job, resolve, reject }) === 1) void this.turns.run(() => this.flush())
    })
  }

  /** Runs a task while no commit does. Writes wait; reads go on. */
  async exclusively<T>(task: () => T | Promise<T>): Promise<T> {
    this.checkOpen()
    return this.turns.run(task)
  }

  /** Refuses new writes, and finishes those that were accepted. */
  async close(): Promise<void> {
    this.closed = true
    await this.turns.run(() => {})
  }

  private async flush(): Promise<void> {
    while (this.waiting.length > 0) {
      await this.runtime.breathe()
      const group = this.waiting.splice(0, maxJobsPerCommit)
      const more = this.waiting.length > 0
      try {
        await this.commit(group)
      } catch (error) {
        for (const pending of group) pending.reject(error)
      }
      // Whatever is submitted from here on starts a flush of its own, behind any exclusive task.
      if (!more) return
    }
  }

  private checkOpen(): void {
    if (this.closed) throw failure('CLOSED', 'The node is closed.')
  }
}
