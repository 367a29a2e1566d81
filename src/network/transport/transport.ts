import type { Channel } from '../../sync/wire/channel.js'

export const protocols = { sync: '/peelsync/sync/1.0.0', join: '/peelsync/join/1.0.0' } as const
export type Protocol = keyof typeof protocols

export interface PeerChannel extends Channel {
  /** Proven by the transport's own handshake. */
  readonly peerId: string
  readonly isDialler: boolean
  readonly address: string
  /** The peer has shown that it belongs here, and may send frames of full size. */
  trust(): void
  /** The peer has asked to be sent no more than this. */
  pace(bytesPerSecond: number): void
}

/** How a node reaches others: libp2p, or a simulated network. Addresses are multiaddrs as text. */
export interface Transport {
  /** Where this node can be dialled, without its own peer id. */
  addresses(): string[]
  /** Asked of every address before it is dialled, since most come from peers. Without it, any will do. */
  canDial?(address: string): boolean
  /** An address that ends in a peer id reaches that peer or fails. */
  dial(address: string, protocol: Protocol, signal: AbortSignal): Promise<PeerChannel>
  accept(handler: (protocol: Protocol, channel: PeerChannel) => void): void
}

export function withPeerId(address: string, peerId: string): string {
  return `${address}/p2p/${peerId}`
}

export function splitPeerId(address: string): { base: string; peerId: string | undefined } {
  const at = address.lastIndexOf('/p2p/')
  const peerId = address.slice(at + '/p2p/'.length)
  return at === -1 || peerId.includes('/')
    ? { base: address, peerId: undefined }
    : { base: address.slice(0, at), peerId }
}

export function isRelayed(address: string): boolean {
  return address.includes('/p2p-circuit')
}

export function isLoopback(address: string): boolean {
  return /^\/ip4\/127\.|^\/ip6\/::1\/|^\/dns[46]?\/localhost\//.test(address)
}
