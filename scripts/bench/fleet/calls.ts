// The hubs and the devices run in processes of their own, and are called by name over IPC.
import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'

type Calls = Record<string, (...args: never[]) => unknown>

export function serve(calls: Calls): void {
  process.on('disconnect', () => process.exit())
  process.on('message', async ({ name, args }: { name: string; args: never[] }) => {
    process.send?.({ result: await calls[name](...args) })
  })
  process.send?.({})
}

export class Child {
  private constructor(readonly process: ChildProcess) {}

  static async start(script: string): Promise<Child> {
    const execArgv = ['--import', 'tsx', '--expose-gc', '--max-old-space-size=8192']
    const child = new Child(fork(fileURLToPath(new URL(script, import.meta.url)), { execArgv }))
    await child.answer()
    return child
  }

  /** One call at a time. */
  call<Result = void>(name: string, ...args: unknown[]): Promise<Result> {
    this.process.send({ name, args })
    return this.answer()
  }

  async kill(): Promise<void> {
    if (this.process.kill('SIGKILL')) await once(this.process, 'exit')
  }

  private answer<Result>(): Promise<Result> {
    return new Promise((resolve, reject) => {
      const fail = (code: number | null): void => reject(new Error(`A process of the fleet ended with ${code}.`))
      this.process.once('exit', fail).once('message', ({ result }: { result: Result }) => {
        this.process.off('exit', fail)
        resolve(result)
      })
    })
  }
}

export function cpuMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** After a full collection, so that it counts what is kept and not what was passing through. */
export async function residentBytes(): Promise<number> {
  await globalThis.gc?.({ type: 'major', execution: 'async', flavor: 'last-resort' })
  globalThis.gc?.()
  return process.memoryUsage.rss()
}

export async function inParallel(count: number, width: number, work: (i: number) => Promise<unknown>): Promise<void> {
  let next = 0
  const lane = async (): Promise<void> => {
    while (next < count) await work(next++)
  }
  await Promise.all(Array.from({ length: width }, lane))
}
