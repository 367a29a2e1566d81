// What one device costs on the line: TCP payload both ways, counted by a proxy.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { open } from '../../../dist/index.js'
import { TcpProxy } from '../../../src/cluster/faults/proxy.js'
import { inScratch, median, repeat } from '../measuring.js'
import type { Child } from './calls.js'
import { nextReading } from './readings.js'

export interface DeviceBytes {
  firstSync: number
  wake: number
  /** On a link that stays open. */
  reading: number
}

/** Long enough for the receipts and goodbyes that follow to have crossed. */
const aftermathMs = 1_500
export const samples = 3

export async function bytesOf(proxy: TcpProxy, work: () => Promise<unknown>): Promise<number> {
  const before = proxy.bytes
  await work()
  await sleep(aftermathMs)
  return proxy.bytes - before
}

export async function withProxy<T>(port: number, work: (proxy: TcpProxy) => Promise<T>): Promise<T> {
  const proxy = await TcpProxy.start(port)
  try {
    return await work(proxy)
  } finally {
    await proxy.close()
  }
}

/** One more device joins the hub's fleet. Before each time that it wakes, another has joined. */
export function measureDeviceBytes(hub: Child, port: number): Promise<DeviceBytes> {
  const measure = async (dir: string, proxy: TcpProxy): Promise<DeviceBytes> => {
    await hub.call('prepare', ['probe'])
    const [ticket, direct] = [await hub.call<string>('invite', proxy.port), await hub.call<string>('invite', port)]
    const settings = { dir: join(dir, 'probe'), peers: [proxy.address], discovery: false }
    let device = await open({ ...settings, live: false })
    const put = (): Promise<unknown> => {
      const { key, value } = nextReading()
      return device.collection('readings/probe').put(key, value)
    }
    const firstSync = await bytesOf(proxy, () => device.join(ticket, { name: 'probe' }).then(() => device.sync()))
    await put()
    await device.sync()
    const wakes = await repeat(samples, async (run) => {
      const other = await open({ dir: join(dir, `other-${run}`), live: false })
      await other.join(direct).finally(() => other.close())
      return bytesOf(proxy, () => put().then(() => device.sync()))
    })
    await device.close()
    device = await open(settings)
    await bytesOf(proxy, () => device.waitForSync())
    const readings = await repeat(samples, () => bytesOf(proxy, put))
    await device.close()
    return { firstSync, wake: median(wakes), reading: median(readings) }
  }
  return inScratch((dir) => withProxy(port, (proxy) => measure(dir, proxy)))
}
