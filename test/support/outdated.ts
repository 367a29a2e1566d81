import { randomBytes } from 'node:crypto'
import { Authority } from '../../src/membership/authority.js'
import { keyBytes, peerIdOf, SigningKey } from '../../src/membership/keys.js'
import { fullAccess } from '../../src/membership/rights.js'
import { LocalNode } from '../../src/node/local-node.js'
import { loadSettings } from '../../src/node/settings/settings.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'

/** Makes a founder whose members, which never run, are known to speak only wire protocol 1. */
export async function foundWithOutdated(dir: string, names: string[], collections = 0) {
  const node = await LocalNode.open({ dir, settings: loadSettings(dir, { name: 'hub' }), keepsLinks: false })
  try {
    const authority = new Authority(node.membership, systemRuntime)
    for (const name of names) {
      const peerId = peerIdOf(new SigningKey(randomBytes(keyBytes)).publicKey)
      authority.issue(peerId, { access: fullAccess, name, protocol: 1 })
    }
    const write = { key: 'k', value: Buffer.from('v') }
    await Promise.all(Array.from({ length: collections }, (_, i) => node.data.write(`c/${i}`, [write])))
  } finally {
    await node.close()
  }
}
