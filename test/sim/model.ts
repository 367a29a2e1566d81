import type { Version } from '../../src/model/version.js'

/** One write, as the model sees it. The model knows no clocks: only who had seen what. */
export interface Write {
  readonly collection: string
  readonly key: string
  /** The collection and the key. */
  readonly slot: string
  readonly value: Uint8Array | null
  readonly label: string
  readonly isBaseline: boolean
  /** The writes to this key that its node had seen, directly or through another write. */
  readonly past: ReadonlySet<Write>
}

const slotOf = (collection: string, key: string): string => `${collection}/${key}`

export function overrides(later: Write, earlier: Write): boolean {
  return earlier.isBaseline ? !later.isBaseline : later.past.has(earlier)
}

/** A set of writes. What it should leave on a disk is those that no other overrides. */
export class Knowledge {
  /** In the order of their arrival. */
  readonly writes: Write[] = []
  private readonly latest = new Map<string, Write[]>()

  constructor(writes: Iterable<Write> = []) {
    for (const write of writes) this.add(write)
  }

  add(write: Write): void {
    if (this.covers(write)) return
    this.writes.push(write)
    this.latest.set(write.slot, [...this.survivorsIn(write.slot).filter((one) => !overrides(write, one)), write])
  }

  /** Whether the write is here, or one that had seen it. */
  covers(write: Write): boolean {
    return this.survivorsIn(write.slot).some((one) => one === write || overrides(one, write))
  }

  survivorsIn(slot: string): readonly Write[] {
    return this.latest.get(slot) ?? []
  }

  survivors(): Write[] {
    return [...this.latest.values()].flat()
  }
}

/** Every write of a run. A stored version's author and time serve only to tell which of them it is. */
export class Model {
  private readonly writes = new Map<string, Write>()

  get size(): number {
    return this.writes.size
  }

  /** `version` is what a node that knew `known` made of a request to write `value`. */
  record(node: string, known: Knowledge, collection: string, version: Version, value: Uint8Array | null): Write {
    const { key } = version
    const name = nameOf(collection, version)
    const isBaseline = version.author === null
    const same = this.writes.get(name)
    if (same !== undefined && isBaseline) return same
    if (same !== undefined) throw new Error(`${node} wrote under the writer and time of ${same.label}.`)
    const slot = slotOf(collection, key)
    const past = new Set(isBaseline ? [] : known.survivorsIn(slot).flatMap((seen) => [seen, ...seen.past]))
    const kind = isBaseline ? 'baseline' : value === null ? 'delete' : 'write'
    const write = { collection, key, slot, value, isBaseline, past, label: `${kind} ${this.size} (${slot} on ${node})` }
    this.writes.set(name, write)
    return write
  }

  identify(collection: string, version: Version): Write {
    const write = this.writes.get(nameOf(collection, version))
    if (write === undefined)
      throw new Error(`Nobody wrote a version of ${slotOf(collection, version.key)} that is stored.`)
    const { value } = version
    const isIntact =
      value === null || write.value === null ? value === write.value : Buffer.compare(value, write.value) === 0
    if (!isIntact) throw new Error(`The value of ${write.label} has changed.`)
    return write
  }
}

function nameOf(collection: string, { key, author, clock, value }: Version): string {
  const time = clock.find((entry) => entry.writer === author)?.time
  return `${slotOf(collection, key)} ${author === null ? Buffer.from(value ?? []).toString('hex') : `${author} ${time}`}`
}
