import type { DataBackend } from '../public/backend.js'

/** Holds local writes back while the node's rights may be changing, so that each is judged by the rights that result. */
export class WriteGate {
  private readonly passing = new Set<Promise<unknown>>()
  private closed: Promise<unknown> | undefined

  /** Runs `change` once the writes that have begun are over. New ones wait for its end. */
  async holdDuring<T>(change: () => Promise<T>): Promise<T> {
    const result = Promise.allSettled(this.passing).then(change)
    this.closed = result.catch(() => {}).then(() => (this.closed = undefined))
    return result
  }

  /** The same data, with its writes behind this gate. */
  guard(data: DataBackend): DataBackend {
    return {
      read: (...args) => data.read(...args),
      page: (...args) => data.page(...args),
      count: (...args) => data.count(...args),
      conflicts: (...args) => data.conflicts(...args),
      collections: (request) => data.collections(request),
      dropped: (request) => data.dropped(request),
      droppedValue: (...args) => data.droppedValue(...args),
      clearDropped: () => data.clearDropped(),
      cursor: () => data.cursor(),
      changes: (...args) => data.changes(...args),
      write: (...args) => this.pass(() => data.write(...args)),
      load: (...args) => this.pass(() => data.load(...args)),
      restoreDropped: (...args) => this.pass(() => data.restoreDropped(...args)),
      deleteRange: (...args) => this.pass(() => data.deleteRange(...args)),
    }
  }

  private async pass<T>(write: () => Promise<T>): Promise<T> {
    while (this.closed !== undefined) await this.closed
    const writing = write()
    this.passing.add(writing)
    return writing.finally(() => this.passing.delete(writing))
  }
}
