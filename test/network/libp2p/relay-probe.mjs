// Asks a relay for a reservation and a circuit with plain libp2p, under a folder's identity, and prints the answers.
import '../../../dist/network/transport/polyfill.js'
import { noise } from '@chainsafe/libp2p-noise'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { LocalNode } from '../../../dist/node/local-node.js'
import { loadSettings } from '../../../dist/node/settings/settings.js'

const [dir, relay, target] = process.argv.slice(2)
const node = await LocalNode.open({ dir, settings: loadSettings(dir, {}), keepsLinks: false })
const { identity } = node.membership
await node.close()

const libp2p = await createLibp2p({
  privateKey: privateKeyFromRaw(Buffer.concat([identity.exportSeed(), identity.publicKey])),
  transports: [tcp(), circuitRelayTransport()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { identify: identify({ runOnConnectionOpen: false }) },
})
const answerTo = (request) =>
  request.then(
    () => 'granted',
    (error) => error.message,
  )
const reservation = await answerTo(libp2p.components.transportManager.listen([multiaddr(`${relay}/p2p-circuit`)]))
const circuit = await answerTo(libp2p.dial(multiaddr(`${relay}/p2p-circuit/p2p/${target}`)))
console.log(JSON.stringify({ reservation, circuit }))
await libp2p.stop()
