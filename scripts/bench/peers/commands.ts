import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import type { Side } from '../contestants.ts'

export interface SideCommands extends Omit<Side, 'stop'> {
  /** The source may give an identity, such as a public key, which the replica is then opened with. */
  open(dir: string, sourceIdentity?: string): Promise<string | void>
}

interface Request {
  id: number
  command: string
  args: unknown[]
}

/** Runs what contestants.ts asks for, and ends when that process goes away. */
export function answerCommands(commands: object): void {
  const handlers = commands as Record<string, (...args: unknown[]) => unknown>
  process.on('message', async ({ id, command, args }: Request) => {
    try {
      process.send?.({ id, result: await handlers[command](...args) })
    } catch (error) {
      process.send?.({ id, error: error instanceof Error ? (error.stack ?? error.message) : JSON.stringify(error) })
    }
  })
  process.on('disconnect', () => process.exit())
}

export async function listenOnLoopback(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return (server.address() as AddressInfo).port
}
