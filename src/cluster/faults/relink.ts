import { setTimeout as delay } from 'node:timers/promises'
import { hasLink, hasStopped, type Sighting } from '../checks/survey.js'
import type { Wiring } from './wiring.js'

const pollEveryMs = 20
/** Links that take longer, as under a long delay, come up by themselves afterwards. */
const patienceMs = 10_000

/** Has nodes dial their open edges now, where they would wait out a backoff, and waits for those links. */
export async function relink(wiring: Wiring, look: () => Promise<readonly Sighting[]>): Promise<void> {
  const deadlineMs = performance.now() + patienceMs
  const nudged = new Set<number>()
  while (performance.now() < deadlineMs) {
    const diallers = diallersWithoutLink(wiring, await look())
    if (diallers.length === 0) return
    for (const { number, node } of diallers) {
      if (nudged.has(number)) continue
      nudged.add(number)
      // On a node that is not paused, all that this does is to dial at once.
      await node.resume().catch((error: unknown) => {
        if (!hasStopped(error)) throw error
      })
    }
    await delay(pollEveryMs)
  }
}

function diallersWithoutLink(wiring: Wiring, sightings: readonly Sighting[]): Sighting[] {
  const members = sightings.filter(({ status }) => !status.paused && status.role !== null)
  const byNumber = new Map(members.map((sighting) => [sighting.number, sighting]))
  return wiring.openEdges().flatMap((edge) => {
    const [dialler, listener] = [byNumber.get(edge.dialler), byNumber.get(edge.listener)]
    if (dialler === undefined || listener === undefined) return []
    return hasLink(dialler.status, listener.status) && hasLink(listener.status, dialler.status) ? [] : dialler
  })
}
