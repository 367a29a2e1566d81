/**
 * A bounded set of strangers. Turning newcomers away would let idle sockets lock members out, so an old one goes.
 *
 * Nothing tells a member from a flood until its handshake is done, and a flood can come from any number of hosts, the
 * member's among them. So the newest three quarters are safe wherever they come from. Among the rest, the oldest of
 * the most crowded host goes, so that a flood from other hosts gives a slow member all the time that it needs.
 */
export class Lobby<Stranger> {
  private readonly capacity: number
  /** Each stranger's host, oldest first. */
  private readonly hosts = new Map<Stranger, string>()
  private readonly crowds = new Map<string, number>()

  constructor(capacity: number) {
    this.capacity = capacity
  }

  /** Returns the stranger that has to go for it, if any does. */
  enter(stranger: Stranger, host: string): Stranger | undefined {
    this.hosts.set(stranger, host)
    this.crowds.set(host, this.crowdAt(host) + 1)
    if (this.hosts.size <= this.capacity) return undefined
    let unsafe = Math.ceil(this.capacity / 4)
    let chosen = { stranger, crowd: 0 }
    for (const [candidate, from] of this.hosts) {
      if (unsafe-- === 0) break
      if (this.crowdAt(from) > chosen.crowd) chosen = { stranger: candidate, crowd: this.crowdAt(from) }
    }
    this.leave(chosen.stranger)
    return chosen.stranger
  }

  leave(stranger: Stranger): void {
    const host = this.hosts.get(stranger)
    if (host === undefined) return
    this.hosts.delete(stranger)
    if (this.crowdAt(host) === 1) this.crowds.delete(host)
    else this.crowds.set(host, this.crowdAt(host) - 1)
  }

  private crowdAt(host: string): number {
    return this.crowds.get(host) ?? 0
  }
}
