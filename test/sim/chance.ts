import { createHash } from 'node:crypto'

/** Every choice of a run, from one seed. */
export class Chance {
  private readonly seed: string
  private state: number
  private draws = 0

  constructor(seed: number | string) {
    this.seed = String(seed)
    this.state = this.bytes(4).readUInt32BE()
  }

  /** A generator of its own, so that one part's draws do not shift another's. */
  fork(): Chance {
    return new Chance(`${this.seed}/${this.draws++}`)
  }

  /** Uniform in [0, 1): a Weyl sequence through MurmurHash3's finaliser. */
  next(): number {
    let x = (this.state = (this.state + 0x9e3779b9) | 0)
    x = Math.imul(x ^ (x >>> 16), 0x85ebca6b)
    x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35)
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32
  }

  odds(probability: number): boolean {
    return this.next() < probability
  }

  /** A whole number, both ends included. */
  between(low: number, high: number): number {
    return low + Math.floor(this.next() * (high - low + 1))
  }

  /** A whole number whose every order of magnitude is as likely as any other. */
  scale(low: number, high: number): number {
    return Math.round(low * (high / low) ** this.next())
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)]
  }

  shuffled<T>(items: readonly T[]): T[] {
    const lots = items.map((item) => ({ item, lot: this.next() }))
    return lots.sort((a, b) => a.lot - b.lot).map(({ item }) => item)
  }

  bytes(length: number): Buffer {
    return createHash('shake256', { outputLength: length }).update(`${this.seed}#${this.draws++}`).digest()
  }
}
