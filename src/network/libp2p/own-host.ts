import '../transport/polyfill.js'
import { noise } from '@chainsafe/libp2p-noise'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import type { Membership } from '../../membership/membership.js'
import { failure, messageOf, type PeelsyncError } from '../../model/errors.js'
import type { Log, Runtime } from '../../model/runtime.js'
import { dialDeadlineMs } from '../peers/dialling.js'
import { guarded } from '../transport/guarded.js'
import { isRelayed, splitPeerId } from '../transport/transport.js'
import { dialByName } from './by-name.js'
import { circuitServices, circuitTransport } from './circuits.js'
import { isOwnHostAddress } from './dialable.js'
import { Doorkeeper } from './doorkeeper.js'
import type { Host } from './libp2p-transport.js'
import { listeningAddresses, tcpTransport } from './listening.js'
import { Relaying } from './relaying.js'
import { type WebSettings, webTransport } from './web-transport.js'

export interface HostSettings extends WebSettings {
  /** Told to the cluster in place of the listening addresses, if any are given. */
  readonly announce: readonly string[]
  readonly relay: boolean
  readonly downloadLimit: number
}

export interface OwnHost extends Host {
  readonly libp2p: Libp2p
  readonly relaying: Relaying
  /** Ends every connection, with the circuits that pass through it. */
  hangUp(): void
  stop(): Promise<void>
}

export interface OwnHostOptions {
  readonly settings: HostSettings
  readonly membership: Membership
  readonly runtime: Runtime
  readonly log: Log
  readonly isPaused: () => boolean
}

const KiB = 1024
const unlimited = 1_000_000

/** A libp2p node of peelsync's own: TCP or WebSockets, Noise and yamux, with nothing that sends a byte unasked. */
export async function startOwnHost({ settings, membership, runtime, log, isPaused }: OwnHostOptions): Promise<OwnHost> {
  const { identity, roster } = membership
  const doorkeeper = new Doorkeeper(runtime, (peerId) => roster.isMember(peerId))
  const isOutsider = (peer: PeerId): boolean => isPaused() || !roster.isMember(peer.toString())
  const libp2p = await createLibp2p({
    start: false,
    privateKey: privateKeyFromRaw(Buffer.concat([identity.exportSeed(), identity.publicKey])),
    addresses: { listen: [...settings.listen] },
    transports: [tcpTransport(log), await webTransport({ settings, runtime, log, isPaused }), circuitTransport],
    connectionEncrypters: [noise()],
    streamMuxers: [
      yamux({
        // The first ping gives the round trip that lets the window grow. Later ones would only cost bytes.
        keepAliveInterval: 3_600_000,
        maxInboundStreams: settings.relay ? 256 : 64,
        streamOptions: {
          maxStreamWindowSize: settings.downloadLimit > 0 ? 256 * KiB : 2048 * KiB,
          maxReadBufferLength: 8192 * KiB,
        },
      }),
    ],
    // Its pings cost 3.8 KB a minute, and one late answer on a slow, busy line would drop the link.
    connectionMonitor: { enabled: false },
    // The doorkeeper and the table of links do the limiting. These limits turn members away with the strangers.
    connectionManager: {
      maxConnections: unlimited,
      inboundConnectionThreshold: unlimited,
      maxIncomingPendingConnections: unlimited,
      reconnectRetries: 0,
      dialTimeout: dialDeadlineMs,
      addressDialTimeout: dialDeadlineMs,
      inboundUpgradeTimeout: dialDeadlineMs,
      inboundStreamProtocolNegotiationTimeout: dialDeadlineMs,
      outboundStreamProtocolNegotiationTimeout: dialDeadlineMs,
    },
    connectionGater: {
      denyDialMultiaddr: isPaused,
      denyInboundConnection: (socket) => {
        // A paused node resets the socket before it has sent a byte. It goes on listening, so that its port stays its own.
        if (!isPaused()) doorkeeper.arrived(socket)
        return isPaused()
      },
      denyInboundRelayReservation: isOutsider,
      denyOutboundRelayedConnection: (source, destination) => isOutsider(source) || isOutsider(destination),
      denyInboundRelayedConnection: isOutsider,
    },
    services: circuitServices(settings.relay),
  })
  const admit = ({ detail }: CustomEvent<Connection>): void => doorkeeper.opened(detail)
  // libp2p notes every peer that opens a stream, and would keep that for each identity that an outsider makes up.
  const forget = ({ detail }: CustomEvent<PeerId>): Promise<void> => libp2p.peerStore.delete(detail)
  libp2p.addEventListener('connection:open', guarded(log, 'admitting a connection', admit))
  libp2p.addEventListener('peer:disconnect', guarded(log, 'forgetting a peer', forget))
  try {
    await libp2p.start()
  } catch (error) {
    await Promise.resolve(libp2p.stop()).catch(() => {})
    throw explainListen(error, settings.listen)
  }

  const relaying = new Relaying(libp2p, runtime, log)
  const stopListening = roster.changed.listen(({ affected }) => {
    for (const peerId of affected) doorkeeper.regranted(peerId)
  })

  const host: OwnHost = {
    libp2p,
    relaying,
    peerId: membership.peerId,
    handle: (...args) => libp2p.handle(...args),
    unhandle: (...args) => libp2p.unhandle(...args),
    addresses: () => [
      ...(settings.announce.length > 0 ? settings.announce : listeningAddresses(libp2p)),
      ...relaying.addresses(),
    ],
    canDial: isOwnHostAddress,
    async dial(address, signal) {
      if (isRelayed(address.toString())) await reachRelay(address.toString(), signal)
      return libp2p.dial(address, { signal, force: true })
    },
    trust: (connection) => doorkeeper.trust(connection),
    release: closeIfIdle,
    hangUp() {
      doorkeeper.close()
      for (const connection of libp2p.getConnections()) connection.abort(new Error('The node has left the network'))
    },
    async stop() {
      stopListening()
      doorkeeper.close()
      await libp2p.stop()
    },
  }
  /** Left to libp2p, a relay is dialled at every address that it was ever named by, and its name is not raced. */
  const reachRelay = async (circuit: string, signal: AbortSignal): Promise<void> => {
    const { base, peerId = '' } = splitPeerId(circuit.split('/p2p-circuit')[0])
    if (roster.grantOf(peerId) !== undefined && !roster.isMember(peerId)) throw new Error('the relay has been revoked')
    if (libp2p.getConnections(peerIdFromString(peerId)).length > 0) return
    const connection = await dialByName(host, runtime, base, signal)
    if (connection.remotePeer.toString() === peerId) return
    closeIfIdle(connection)
    throw new Error(`the node at ${base} is not that relay`)
  }
  return host
}

/** Circuits through a relay may still be using a member's connection. */
function closeIfIdle(connection: Connection): void {
  if (connection.streams.some((stream) => stream.status === 'open')) return
  connection.close().catch((error: unknown) => connection.abort(error as Error))
}

function explainListen(error: unknown, listen: readonly string[]): PeelsyncError {
  const detail = messageOf(error)
  const where = listen.find((address) => detail.includes(`${address}: `)) ?? listen.join(', ')
  if (detail.includes('EADDRINUSE')) {
    const wayOut = 'Stop what uses it, or pass another with --listen; port 0 picks a free one.'
    return failure('ADDRESS_IN_USE', `The port of ${where} is already in use. ${wayOut}`, error)
  }
  const code = /\bE[A-Z]{4,}\b/.exec(detail)?.[0]
  const why = code === 'EADDRNOTAVAIL' ? 'this machine has no such address' : (code ?? detail.split('\n')[0])
  return failure('INVALID_SETTING', `Cannot listen on ${where}: ${why}. Pass another address with --listen.`, error)
}
