import { type Command, Option } from 'commander'
import { failure, PeelsyncError } from '../../model/errors.js'
import type { Backend } from '../../node/public/backend.js'
import { duration } from './options.js'

export interface WaitFlags {
  /** Undefined waits for all. */
  readonly collection: string | undefined
  readonly wait?: boolean
  readonly timeout?: number
}

export function withWaitOptions(command: Command): Command {
  return command
    .option('--wait', 'return only once another node has it on disk')
    .addOption(
      new Option('--timeout <time>', 'wait for at most this long (default: 60s)')
        .argParser(duration)
        .implies({ wait: true }),
    )
}

/** Waits if asked to. Whatever ends the wait, the user must not take it for a failure of the write itself. */
export async function awaitDelivery(node: Backend, { wait, collection, timeout }: WaitFlags): Promise<void> {
  if (!wait) return
  try {
    await node.waitForDelivery({ collection, timeoutMs: timeout })
  } catch (error) {
    if (!(error instanceof PeelsyncError)) throw error
    throw failure(
      error.code,
      `${error.message}\nWhat was written stays on this node, and leaves with a later sync.`,
      error,
    )
  }
}
