// Many real nodes in one process. They only dial.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { open, type PeelsyncNode } from '../../../dist/index.js'
import { inParallel, serve } from './calls.js'
import { nextReading, readingEveryMs } from './readings.js'

const devices: { name: string; node: PeelsyncNode }[] = []

serve({
  join: (dir: string, ticket: string, names: string[]) =>
    inParallel(names.length, 8, async (i) => {
      const node = await open({ dir: join(dir, names[i]) })
      await node.join(ticket, { name: names[i] })
      devices.push({ name: names[i], node })
    }),
  async report(rounds: number) {
    const startMs = performance.now()
    const reports = devices.map(async ({ name, node }) => {
      const firstMs = startMs + Math.random() * readingEveryMs
      for (let round = 0; round < rounds; round++) {
        await sleep(firstMs + round * readingEveryMs - performance.now())
        const { key, value } = nextReading()
        await node.collection(`readings/${name}`).put(key, value)
      }
    })
    await Promise.all(reports)
  },
})
