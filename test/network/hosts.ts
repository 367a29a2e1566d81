// What lies under a node's links: its libp2p node, bare sockets, and its timers. All on loopback.
import '../../src/network/transport/polyfill.js'
import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { noise } from '@chainsafe/libp2p-noise'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import type { Libp2p } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { onTestFinished, vi } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { withPeerId } from '../../src/network/transport/transport.js'
import type { LocalNode } from '../../src/node/local-node.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'
import { addressOf } from '../support/rogue.js'

export const idOf = (node: LocalNode) => node.membership.peerId
export const portOf = (node: LocalNode) => Number(addressOf(node).split('/')[4])
export const fullAddressOf = (node: LocalNode) => withPeerId(addressOf(node), idOf(node))
export const circuitTo = (node: LocalNode, relay: LocalNode) =>
  withPeerId(`${fullAddressOf(relay)}/p2p-circuit`, idOf(node))
export const libp2pOf = (node: LocalNode): Libp2p => node.networking!['ownHost']!.libp2p
export const connectionsOf = (node: LocalNode, peer: LocalNode) =>
  libp2pOf(node)
    .getConnections()
    .filter(({ remotePeer }) => remotePeer.toString() === idOf(peer))

/** libp2p as it comes, under a node's identity or else a new one. */
export async function plainHost(as?: LocalNode, { transports = [], ...options }: Libp2pOptions = {}) {
  const identity = as?.membership.identity
  const libp2p = await createLibp2p({
    privateKey: identity && privateKeyFromRaw(Buffer.concat([identity.exportSeed(), identity.publicKey])),
    transports: [tcp(), ...transports],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionMonitor: { enabled: false },
    ...options,
  })
  onTestFinished(() => libp2p.stop())
  return libp2p
}

export async function proxyTo(node: LocalNode) {
  const proxy = await TcpProxy.start(portOf(node))
  onTestFinished(() => proxy.close())
  return proxy
}

/** Opens them one by one, so that they arrive in order. */
export async function idleSockets(port: number, count: number, hostOf?: (i: number) => string) {
  const sockets: Socket[] = []
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()))
  for (let i = 0; i < count; i++) {
    const socket = connect({ port, host: '127.0.0.1', localAddress: hostOf?.(i) })
    sockets.push(socket.on('error', () => {}).resume())
    await once(socket, 'connect')
  }
  return sockets
}

/** Returns a function that fires, ahead of time, the pending timers that the nodes have set for a delay. */
export function watchTimers(): (delayMs: number) => number {
  const pending = new Set<{ delayMs: number; fire(): void }>()
  const after = systemRuntime.after.bind(systemRuntime)
  const spy = vi.spyOn(systemRuntime, 'after').mockImplementation((delayMs, action) => {
    const timer = { delayMs, fire: () => cancel() && action() }
    const stop = after(delayMs, timer.fire)
    const cancel = () => (stop(), pending.delete(timer))
    pending.add(timer)
    return cancel
  })
  onTestFinished(() => spy.mockRestore())
  return (delayMs) => {
    const due = [...pending].filter((timer) => timer.delayMs === delayMs)
    for (const timer of due) timer.fire()
    return due.length
  }
}
