// Debian's Mosquitto as the hub, over TLS with a P-256 certificate, with the same devices and readings.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { megabytes, start } from '../daemon.js'
import { inScratch, median, repeat } from '../measuring.js'
import { bytesOf, type DeviceBytes, samples, withProxy } from './bytes.js'
import { inParallel } from './calls.js'
import { namesOf } from './links.js'
import { config, nextReading } from './readings.js'

export interface BrokerCosts extends DeviceBytes {
  version: string
  bytesPerDevice: number
}

async function startBroker(dir: string) {
  const [cert, key, settings] = ['cert.pem', 'key.pem', 'mosquitto.conf'].map((name) => join(dir, name))
  const certificate = '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost'.split(' ')
  execFileSync('openssl', ['req', ...certificate, '-keyout', key, '-out', cert], { stdio: 'ignore' })
  const port = await withProxy(0, async (proxy) => proxy.port)
  const lines = [`user ${userInfo().username}`, `listener ${port} 127.0.0.1`, `certfile ${cert}`, `keyfile ${key}`]
  writeFileSync(settings, [...lines, 'allow_anonymous true', ''].join('\n'))
  const broker = start('mosquitto', ['-c', settings])
  const version = await new Promise<string>((resolve, reject) => {
    createInterface(broker.stderr!).on('line', (line) => {
      const running = /version (\S+) running/.exec(line)
      if (running) resolve(running[1])
    })
    broker.on('error', (cause) => reject(new Error('Install Mosquitto: apt install mosquitto', { cause })))
    broker.on('exit', (code) => reject(new Error(`Mosquitto ended with ${code}.`)))
  })
  return { broker, version, port, ca: readFileSync(cert) }
}

export function withBroker<T>(work: (started: Awaited<ReturnType<typeof startBroker>>) => Promise<T>): Promise<T> {
  return inScratch(async (dir) => {
    const started = await startBroker(dir)
    return work(started).finally(() =>
      Promise.all([once(started.broker, 'exit'), Promise.resolve(started.broker.kill())]),
    )
  })
}

export function measureBroker(count: number): Promise<BrokerCosts> {
  return withBroker(async ({ broker, version, port, ca }) => {
    const { connectDevice } = await import('../peers/mosquitto.js')
    const publish = (client: Awaited<ReturnType<typeof connectDevice>>, name: string): Promise<unknown> => {
      const { key, value } = nextReading()
      return client.publishAsync(`readings/${name}`, key + value, { qos: 1 })
    }
    const emptyMb = megabytes(broker.pid, 'VmRSS')
    const names = namesOf(count)
    const clients = [await connectDevice(port, ca, 'admin', false)]
    for (const topic of ['firmware', ...[...names, 'probe'].map((name) => `config/${name}`)]) {
      await clients[0].publishAsync(topic, config, { qos: 1, retain: true })
    }
    await inParallel(count, 32, async (i) => {
      const client = await connectDevice(port, ca, names[i], true)
      clients.push(client)
      await publish(client, names[i])
    })
    const bytesPerDevice = ((megabytes(broker.pid, 'VmRSS') - emptyMb) * 1e6) / count

    const bytes = await withProxy(port, async (proxy) => {
      const connect = (isNew: boolean) => connectDevice(proxy.port, ca, 'probe', isNew)
      const firstSync = await bytesOf(proxy, async () => (await connect(true)).endAsync())
      const wake = async (): Promise<void> => {
        const client = await connect(false)
        await publish(client, 'probe')
        await client.endAsync()
      }
      const wakes = await repeat(samples, () => bytesOf(proxy, wake))
      await bytesOf(proxy, async () => clients.unshift(await connect(false)))
      const readings = await repeat(samples, () => bytesOf(proxy, () => publish(clients[0], 'probe')))
      await Promise.all(clients.map((client) => client.endAsync()))
      return { firstSync, wake: median(wakes), reading: median(readings) }
    })
    return { version, bytesPerDevice, ...bytes }
  })
}
