// Notices in the form of wire protocol 1, byte for byte as the first release signs them.
import { blankGrant, signCard, signGrant } from '../../src/membership/notices.js'

export function firstGrant(root, peer, serial, role, collections) {
  return signGrant(root, root.publicKey, peer, { ...blankGrant, serial, access: role && { role, collections } })
}

export function firstCard(identity, cluster, serial, content) {
  return signCard(identity, cluster, serial, { protocol: 0, release: '', writers: [], ...content })
}
