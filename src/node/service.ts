import type { PeerId, PrivateKey } from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { failure } from '../model/errors.js'
import type { Host } from '../network/libp2p/libp2p-transport.js'
import '../network/transport/polyfill.js'
import { splitPeerId } from '../network/transport/transport.js'
import type { LocalNode } from './local-node.js'
import type { NodeOptions } from './node-options.js'
import { handleOf, type PeelsyncNode } from './public/handle.js'
import { resolveDir } from './system/paths.js'

/** Listening, transports, relaying and discovery on the LAN are the host's business. */
export type ServiceOptions = Omit<NodeOptions, 'live' | 'listen' | 'mdns' | 'relay' | 'caFile' | 'trustedProxies'>

/** What libp2p hands to a service. Its own types would ask the DOM library of every program that imports this package. */
export type ServiceComponents = Readonly<
  Record<'peerId' | 'privateKey' | 'registrar' | 'connectionManager' | 'addressManager', object>
>

interface Components {
  readonly peerId: PeerId
  readonly privateKey: PrivateKey
  readonly registrar: Registrar
  readonly connectionManager: ConnectionManager
  readonly addressManager: AddressManager
}

export interface PeelsyncService {
  /** There while the libp2p node is started. */
  readonly node: PeelsyncNode
}

/** Mounts peelsync on a libp2p node of your own, as an entry of its `services`. The node's key must be Ed25519. */
export function peelsyncService(options: ServiceOptions = {}): (components: ServiceComponents) => PeelsyncService {
  return (components) => new MountedService(components as Components, options)
}

class MountedService implements PeelsyncService {
  readonly [Symbol.toStringTag] = 'peelsync'
  private readonly components: Components
  private readonly options: ServiceOptions
  private local: LocalNode | undefined

  constructor(components: Components, options: ServiceOptions) {
    this.components = components
    this.options = options
  }

  get node(): PeelsyncNode {
    if (this.local === undefined) throw failure('NOT_RUNNING', 'The libp2p node has not been started.')
    return handleOf(this.local)
  }

  // libp2p calls the hooks around these two only on a service that has both.
  start(): void {}
  stop(): void {}

  /** By now the host listens, so its addresses can be told to the cluster. */
  async afterStart(): Promise<void> {
    const { privateKey } = this.components
    if (privateKey.type !== 'Ed25519')
      throw failure('INVALID_SETTING', 'peelsync needs a libp2p node with an Ed25519 key.')
    const [{ LocalNode }, { loadSettings }, { keyBytes, SigningKey }] = await Promise.all([
      import('./local-node.js'),
      import('./settings/settings.js'),
      import('../membership/keys.js'),
    ])
    const { dir: given, logger, ...input } = this.options
    const dir = resolveDir(given)
    const settings = loadSettings(dir, input)
    const mount = {
      host: hostOver(this.components, settings.announce),
      identity: new SigningKey(privateKey.raw.subarray(0, keyBytes)),
    }
    this.local = await LocalNode.open({ dir, settings, keepsLinks: true, log: logger, mount, isProgram: true })
  }

  async beforeStop(): Promise<void> {
    await this.local?.close()
    this.local = undefined
  }
}

function hostOver(
  { peerId, registrar, connectionManager, addressManager }: Components,
  announce: readonly string[],
): Host {
  const listening = (): string[] => addressManager.getAddresses().map((address) => splitPeerId(address.toString()).base)
  return {
    peerId: peerId.toString(),
    handle: (protocol, handler, options) => registrar.handle(protocol as string, handler, options),
    async unhandle(protocols) {
      for (const protocol of [protocols].flat()) await registrar.unhandle(protocol)
    },
    addresses: () => (announce.length > 0 ? [...announce] : listening()),
    dial: (address, signal) => connectionManager.openConnection(address, { signal }),
    // The connections are the host's, and its other protocols may be using them.
    trust() {},
    release() {},
  }
}
