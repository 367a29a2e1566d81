import '../polyfill.js'
import { noise } from '@chainsafe/libp2p-noise'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import type { Membership } from '../../membership/membership.js'
import { failure, messageOf, type PeelsyncError } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { dialDeadlineMs } from '../dialling.js'
import { Doorkeeper } from './doorkeeper.js'
import type { Host } from './libp2p-transport.js'
import { listeningAddresses } from './listening.js'
import { Relaying } from './relaying.js'

export interface HostSettings {
  readonly listen: readonly string[]
  /** Told to the cluster in place of the listening addresses, if any are given. */
  readonly announce: readonly string[]
  readonly relay: boolean
  readonly downloadLimit: number
}

export interface OwnHost extends Host {
  readonly libp2p: Libp2p
  readonly relaying: Relaying
  stop(): Promise<void>
}

const KiB = 1024
const unlimited = 1_000_000

/** A libp2p node of peelsync's own: TCP, Noise and yamux, with nothing that sends a byte unasked. */
export async function startOwnHost(
  settings: HostSettings,
  membership: Membership,
  runtime: Runtime,
  isPaused: () => boolean,
): Promise<OwnHost> {
  const { identity, roster } = membership
  const doorkeeper = new Doorkeeper(runtime)
  const relaying = new Relaying(settings.relay)
  const isOutsider = (peer: PeerId): boolean => isPaused() || !roster.isMember(peer.toString())
  const libp2p = await createLibp2p({
    start: false,
    privateKey: privateKeyFromRaw(Buffer.concat([identity.exportSeed(), identity.publicKey])),
    addresses: { listen: [...settings.listen] },
    // Links have their own deadlines, on progress.
    transports: [tcp({ inboundSocketInactivityTimeout: 0, outboundSocketInactivityTimeout: 0 }), relaying.transport],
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
      denyInboundConnection: (socket) => (doorkeeper.arrived(socket), false),
      denyInboundRelayReservation: isOutsider,
      denyOutboundRelayedConnection: (source, destination) => isOutsider(source) || isOutsider(destination),
      denyInboundRelayedConnection: isOutsider,
    },
    services: relaying.services,
  })
  libp2p.addEventListener(
    'connection:open',
    ({ detail }) => roster.isMember(detail.remotePeer.toString()) && doorkeeper.trust(detail),
  )
  try {
    await libp2p.start()
  } catch (error) {
    await Promise.resolve(libp2p.stop()).catch(() => {})
    throw explainListen(error, settings.listen)
  }

  return {
    libp2p,
    relaying,
    peerId: membership.peerId,
    handle: (...args) => libp2p.handle(...args),
    unhandle: (...args) => libp2p.unhandle(...args),
    addresses: () => [
      ...(settings.announce.length > 0 ? settings.announce : listeningAddresses(libp2p)),
      ...relaying.addresses(),
    ],
    dial: (address, signal) => libp2p.dial(address, { signal, force: true }),
    trust: (connection) => doorkeeper.trust(connection),
    release: closeIfIdle,
    async stop() {
      doorkeeper.close()
      await libp2p.stop()
    },
  }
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
