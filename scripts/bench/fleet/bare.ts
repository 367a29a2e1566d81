// Bare libp2p, as a hub or as many devices: TCP, Noise and yamux, and one open stream for each device.
import '../../../dist/network/transport/polyfill.js'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2p } from 'libp2p'
import { cpuMs, inParallel, residentBytes, serve } from './calls.js'

const protocol = '/bare/1.0.0'
const many = 1_000_000
const nodes: Libp2p[] = []

function create(listen: string[]): Promise<Libp2p> {
  return createLibp2p({
    addresses: { listen },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux({ keepAliveInterval: 3_600_000 })],
    connectionMonitor: { enabled: false },
    connectionManager: { maxConnections: many, inboundConnectionThreshold: many, maxIncomingPendingConnections: many },
  })
}

serve({
  cpuMs,
  residentBytes,
  async listen() {
    const hub = await create(['/ip4/127.0.0.1/tcp/0'])
    await hub.handle(protocol, (stream) => stream.addEventListener('message', ({ data }) => stream.send(data)))
    return hub.getMultiaddrs()[0].toString()
  },
  async create(count: number) {
    while (nodes.length < count) nodes.push(await create([]))
  },
  dial: (address: string) =>
    inParallel(nodes.length, 32, async (i) => {
      const stream = await nodes[i].dialProtocol(multiaddr(address), protocol)
      const echo = new Promise((resolve) => stream.addEventListener('message', resolve))
      stream.send(Uint8Array.of(1))
      await echo
    }),
})
