import type { Member, Peer } from './shapes.js'

/** Those that need a person come first, and the table of the fleet sorts in this order. */
const tones = {
  Missing: 'bad',
  Failing: 'bad',
  'Reader is ahead': 'busy',
  Syncing: 'busy',
  'Not linked': 'off',
  'Nothing to exchange': 'off',
  'In sync': 'good',
  'This node': 'off',
  Revoked: 'off',
}
const order = Object.keys(tones)

export type LinkState = keyof typeof tones

export function toneOf(state: LinkState): string {
  return tones[state]
}

export function rankOf(state: LinkState): number {
  return order.indexOf(state)
}

/** The two are read at different times, so either may be absent. What the peer says of its link is the newer. */
export function stateOf(peer: Peer | undefined, member: Member | undefined): LinkState {
  if (member?.self) return 'This node'
  if (member?.revoked) return 'Revoked'
  if (!peer?.connected) return member?.missing ? 'Missing' : 'Not linked'
  if (!peer.canSync) return 'Nothing to exchange'
  if (peer.ahead) return 'Reader is ahead'
  if (peer.inSync) return 'In sync'
  return peer.error === null ? 'Syncing' : 'Failing'
}
