import { timeIn, type WriterId } from '../../model/clock.js'
import { idBytes, toHex } from '../../model/hash.js'
import { timeOf, type Version } from '../../model/version.js'
import type { Meta } from '../sqlite/meta.js'
import type { Stored } from '../tables/version-table.js'

/** The id of a damaged version, and the author and time of the write that was meant to replace it. */
type Overwrite = readonly [id: string, author: string, time: number]

const entry = 'overwritten'
const maxRemembered = 1024
const idIn = (hash: string): string => toHex(hash.slice(0, idBytes))

/**
 * Writes over damaged versions, whose clocks could not be checked. If such a version returns from a peer after all, its
 * clock was wrong or lost, and the write has to be made again over the real one.
 */
export class BlindOverwrites {
  private readonly meta: Meta
  private byId: Map<string, Overwrite> | undefined

  constructor(meta: Meta) {
    this.meta = meta
  }

  /** Within a commit. */
  remember(writes: readonly { damagedId: string; version: Version }[]): void {
    if (writes.length === 0) return
    const added = writes.map(({ damagedId, version }): Overwrite => [
      idIn(damagedId),
      toHex(version.author ?? ''),
      timeOf(version),
    ])
    this.meta.set(entry, [...this.saved(), ...added].slice(-maxRemembered))
    this.byId = undefined
  }

  /** Those of a peer's versions that were meant to be gone. */
  returnedAmong(added: readonly Stored[]): Stored[] {
    const byId = this.index()
    return byId.size === 0 ? [] : added.filter(({ hash }) => byId.has(idIn(hash)))
  }

  /** The write that was meant to replace `returned`, or its successor. */
  replacementOf(returned: Stored, held: readonly Stored[]): Stored | undefined {
    const [, author = '', time = Infinity] = this.index().get(idIn(returned.hash)) ?? []
    const writer = Buffer.from(author, 'hex').toString('latin1') as WriterId
    return held.find(({ hash, version }) => hash !== returned.hash && timeIn(version.clock, writer) >= time)
  }

  private index(): Map<string, Overwrite> {
    return (this.byId ??= new Map(this.saved().map((overwrite) => [overwrite[0], overwrite])))
  }

  private saved(): Overwrite[] {
    return this.meta.get<Overwrite[]>(entry) ?? []
  }
}
