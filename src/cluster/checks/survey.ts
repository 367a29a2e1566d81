import { raceSignal } from 'race-signal'
import { hasCode } from '../../model/errors.js'
import type { PeelsyncNode } from '../../node/public/handle.js'
import type { Status } from '../../node/public/types.js'

/** A running node, and what it said of itself a moment ago. */
export interface Sighting {
  readonly number: number
  readonly node: PeelsyncNode
  readonly status: Status
}

export interface Survey {
  readonly sightings: readonly Sighting[]
  /** Nodes that are on their way out, or frozen, as by SIGSTOP or a debugger. */
  readonly silent: readonly number[]
}

const answerWithinMs = 5_000

export async function survey(nodes: readonly Omit<Sighting, 'status'>[]): Promise<Survey> {
  const sightings = await Promise.all(
    nodes.map(async ({ number, node }) => {
      const deadline = AbortSignal.timeout(answerWithinMs)
      try {
        return [{ number, node, status: await raceSignal(node.status(), deadline) }]
      } catch (error) {
        if (deadline.aborted || hasStopped(error)) return []
        throw error
      }
    }),
  )
  const silent = nodes.filter((_, i) => sightings[i].length === 0).map(({ number }) => number)
  return { sightings: sightings.flat(), silent }
}

export function hasStopped(error: unknown): boolean {
  return hasCode(error, 'NOT_RUNNING', 'CLOSED')
}

export function hasLink(from: Status, to: Status): boolean {
  return from.peers.some(({ peerId, connected }) => connected && peerId === to.peerId)
}
