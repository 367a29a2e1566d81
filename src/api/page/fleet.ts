import { readMembers, readPeers } from './api.js'
import type { Member, Peer, Status } from './shapes.js'
import { messageOf } from './text.js'

const maxAgeMs = 10_000
/** However often its links come and go, a fleet of 2,000 is read once in four seconds. */
const minAgeMsPerMember = 2
const byName = new Intl.Collator('en', { numeric: true })

/** Every member and every link. They grow with the fleet, so they are read far less often than the status. */
export class Fleet {
  /** In order of name, and then those that have none. */
  members: readonly Member[] = []
  error: string | undefined
  #peers = new Map<string, Peer>()
  #readAtMs = -Infinity
  #readFor = ''
  #isReading = false

  get peers(): readonly Peer[] {
    return [...this.#peers.values()]
  }

  peer(peerId: string): Peer | undefined {
    return this.#peers.get(peerId)
  }

  /** Takes in the peers that a status lists, which may be only the first few. */
  note(status: Status): void {
    if (!isCut(status)) this.#peers.clear()
    for (const peer of status.peers) this.#peers.set(peer.peerId, peer)
  }

  /** Resolves with whether it was time to read. */
  async refresh(status: Status): Promise<boolean> {
    const { peers, connected, missing } = status.totals
    const counts = `${status.peerId} ${peers} ${connected} ${missing}`
    const dueMs = counts === this.#readFor ? maxAgeMs : Math.min(maxAgeMs, minAgeMsPerMember * peers)
    if (this.#isReading || performance.now() - this.#readAtMs < dueMs) return false
    this.#isReading = true
    try {
      const [members, all] = await Promise.all([readMembers(), isCut(status) ? readPeers() : undefined])
      this.members = members.toSorted(inOrderOfName)
      if (all !== undefined) this.#peers = new Map(all.map((peer) => [peer.peerId, peer]))
      this.#readFor = counts
      this.error = undefined
    } catch (error) {
      this.#readFor = ''
      this.error = messageOf(error)
    }
    this.#readAtMs = performance.now()
    this.#isReading = false
    return true
  }
}

export function isCut({ peers, totals }: Status): boolean {
  return peers.length < totals.peers
}

export function inOrderOfName(a: Pick<Peer, 'name' | 'peerId'>, b: Pick<Peer, 'name' | 'peerId'>): number {
  if (a.name !== null && b.name !== null) return byName.compare(a.name, b.name)
  return Number(a.name === null) - Number(b.name === null) || (a.peerId < b.peerId ? -1 : 1)
}
