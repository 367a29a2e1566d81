// What a stream of readings costs on an open link: all TCP payload both ways, heartbeats and keep-alives too.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { open } from '../../dist/index.js'
import type { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { table } from './filters-timing.js'
import { withBroker } from './fleet/broker.js'
import { withProxy } from './fleet/bytes.js'
import { deviceRights, nextReading } from './fleet/readings.js'
import { inScratch, progress, type Scale } from './measuring.js'
import { duration, size } from './results.js'

export interface LiveRow {
  everyMs: number
  peelsync: number
  sendOnly: number
  mosquitto: number
}

const warmUpReadings = 12

/** The rates run side by side, each on links of its own, since only bytes are counted. */
export function measureLive({ idleMs }: Scale): Promise<LiveRow[]> {
  progress('live readings')
  const rowAt = async (everyMs: number): Promise<LiveRow> => {
    const count = Math.max(1, Math.min(200, Math.floor(idleMs / everyMs)))
    const [peelsync, sendOnly, mosquitto] = await Promise.all([
      ofPeelsync(everyMs, count, []),
      ofPeelsync(everyMs, count, ['readings/*']),
      ofMosquitto(everyMs, count),
    ])
    return { everyMs, peelsync, sendOnly, mosquitto }
  }
  return Promise.all([100, 2000, 60_000].map(rowAt))
}

async function bytesEach(
  proxy: TcpProxy,
  send: () => Promise<unknown>,
  everyMs: number,
  count: number,
): Promise<number> {
  const stream = async (readings: number, pauseMs: number): Promise<void> => {
    for (let left = readings; left > 0; left--) await Promise.all([send(), sleep(pauseMs)])
  }
  await stream(warmUpReadings, 400)
  const before = proxy.bytes
  await stream(count, everyMs)
  return (proxy.bytes - before) / count
}

function ofPeelsync(everyMs: number, count: number, sendOnly: string[]): Promise<number> {
  return inScratch(async (dir) => {
    const hub = await open({ dir: join(dir, 'hub'), listen: ['127.0.0.1:0'], discovery: false })
    return withProxy(Number((await hub.status()).addresses[0].split('/')[4]), async (proxy) => {
      const device = await open({ dir: join(dir, 'device'), peers: [proxy.address], discovery: false, sendOnly })
      await device.join(await hub.invite(deviceRights), { name: 'probe' })
      await device.waitForSync()
      const readings = device.collection('readings/probe')
      const put = ({ key, value } = nextReading()): Promise<unknown> => readings.put(key, value)
      const bytes = await bytesEach(proxy, put, everyMs, count)
      const { totals } = await device.status()
      await Promise.all([device.close(), hub.close()])
      if (totals.undelivered > 0) throw new Error('A reading got no receipt.')
      return bytes
    })
  })
}

function ofMosquitto(everyMs: number, count: number): Promise<number> {
  return withBroker(({ port, ca }) =>
    withProxy(port, async (proxy) => {
      const { connectDevice } = await import('./peers/mosquitto.js')
      const client = await connectDevice(proxy.port, ca, 'probe', false)
      const publish = ({ key, value } = nextReading()): Promise<unknown> =>
        client.publishAsync('readings/probe', key + value, { qos: 1 })
      return bytesEach(proxy, publish, everyMs, count).finally(() => client.endAsync())
    }),
  )
}

export function liveTable(rows: readonly LiveRow[]): string {
  return table(
    ['A reading every', 'peelsync', 'peelsync, send-only', 'Mosquitto'],
    rows.map(({ everyMs, peelsync, sendOnly, mosquitto }) => [
      duration(everyMs),
      ...[peelsync, sendOnly, mosquitto].map(size),
    ]),
  )
}
