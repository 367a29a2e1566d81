// What a hub spends on its links: peelsync's, and bare libp2p's.
import { mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { inScratch, progress, quantile } from '../measuring.js'
import { Child } from './calls.js'
import { readingEveryMs } from './readings.js'

export interface HubCosts {
  devices: number
  bytesPerDevice: number
  /** Of one core, under a reading from each device every ten seconds. */
  cpuShare: number
  cpuMsPerReading: number
  p99Ms: number
  /** From the restarted hub's first listening until the last device is linked. */
  relinkMs: number
}

export interface BareCosts {
  bytesPerDevice: number
  cpuMsPerLink: number
  linkMs: number
}

const devicesPerProcess = 500
const rounds = 3
const patienceMs = 600_000

export const namesOf = (count: number): string[] => Array.from({ length: count }, (_, i) => `device-${i}`)

function inChunks<T>(items: T[]): T[][] {
  return items.flatMap((_, at) => (at % devicesPerProcess === 0 ? [items.slice(at, at + devicesPerProcess)] : []))
}

async function withChildren<T>(work: (start: (script: string) => Promise<Child>) => Promise<T>): Promise<T> {
  const children: Child[] = []
  try {
    return await work(async (script) => children[children.push(await Child.start(script)) - 1])
  } finally {
    await Promise.all(children.map((child) => child.kill()))
  }
}

async function untilLinked(hub: Child, count: number): Promise<void> {
  const deadlineMs = performance.now() + patienceMs
  for (let linked = 0; (linked = await hub.call<number>('linked')) < count; await sleep(100)) {
    if (performance.now() > deadlineMs) throw new Error(`Only ${linked} of ${count} devices have linked.`)
  }
}

/** `meanwhile` runs beside the whole fleet. The devices' folders are in memory, since each would have a disk of its own. */
export async function measureHub(
  count: number,
  meanwhile?: (hub: Child, port: number) => Promise<void>,
): Promise<HubCosts> {
  const inMemory = mkdtempSync('/dev/shm/peelsync-bench-')
  const measure = async (dir: string, start: (script: string) => Promise<Child>): Promise<HubCosts> => {
    let hub = await start('hub.ts')
    const port = await hub.call<number>('start', join(dir, 'hub'), 0)
    const emptyBytes = await hub.call<number>('residentBytes')
    await hub.call('prepare', namesOf(count))
    const ticket = await hub.call<string>('invite', port)
    const groups = await Promise.all(
      inChunks(namesOf(count)).map(async (names) => {
        const group = await start('devices.ts')
        await group.call('join', inMemory, ticket, names)
        return group
      }),
    )
    await untilLinked(hub, count)
    progress(`${count} devices have joined`)

    const report = (times: number) => Promise.all(groups.map((group) => group.call('report', times)))
    await report(1)
    await hub.call('takeDelaysMs')
    const cpuBeforeMs = await hub.call<number>('cpuMs')
    await Promise.all([report(rounds), sleep(rounds * readingEveryMs + 1000)])
    const cpuMs = (await hub.call<number>('cpuMs')) - cpuBeforeMs
    const delaysMs = await hub.call<number[]>('takeDelaysMs')
    // One that has not arrived by now counts as late.
    while (delaysMs.length < rounds * count) delaysMs.push(rounds * readingEveryMs)
    const bytesPerDevice = ((await hub.call<number>('residentBytes')) - emptyBytes) / count

    const next = await start('hub.ts')
    await hub.call('stop')
    await hub.kill()
    hub = next
    await hub.call('start', join(dir, 'hub'), port)
    const restartedMs = performance.now()
    await untilLinked(hub, count)
    const relinkMs = performance.now() - restartedMs
    await meanwhile?.(hub, port)
    return {
      devices: count,
      bytesPerDevice,
      cpuShare: cpuMs / (rounds * readingEveryMs),
      cpuMsPerReading: cpuMs / (rounds * count),
      p99Ms: quantile(delaysMs, 0.99),
      relinkMs,
    }
  }
  try {
    return await inScratch((dir) => withChildren((start) => measure(dir, start)))
  } finally {
    rmSync(inMemory, { recursive: true, force: true })
  }
}

export function measureBare(count: number): Promise<BareCosts> {
  return withChildren(async (start) => {
    const hub = await start('bare.ts')
    const address = await hub.call<string>('listen')
    const groups = await Promise.all(
      inChunks(namesOf(count)).map(async ({ length }) => {
        const group = await start('bare.ts')
        await group.call('create', length)
        return group
      }),
    )
    const [emptyBytes, cpuBeforeMs] = [await hub.call<number>('residentBytes'), await hub.call<number>('cpuMs')]
    const startedMs = performance.now()
    await Promise.all(groups.map((group) => group.call('dial', address)))
    const linkMs = performance.now() - startedMs
    const cpuMsPerLink = ((await hub.call<number>('cpuMs')) - cpuBeforeMs) / count
    return { bytesPerDevice: ((await hub.call<number>('residentBytes')) - emptyBytes) / count, cpuMsPerLink, linkMs }
  })
}
