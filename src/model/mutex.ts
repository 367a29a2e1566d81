/** Runs tasks one at a time, in the order of their asking. A task that fails does not affect the next. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve()

  run<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(task)
    this.last = result.catch(() => {})
    return result
  }
}
