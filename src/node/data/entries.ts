// What the surviving versions of one key look like to a user.
import { toHex } from '../../model/hash.js'
import { hasValue, isConflict, ranked, tagOf } from '../../model/merge.js'
import type { Runtime } from '../../model/runtime.js'
import { timeOf } from '../../model/version.js'
import type { History } from '../../store/commit/history.js'
import type { Stored } from '../../store/tables/version-table.js'
import type { Conflict, RawChange, RawEntry } from '../public/types.js'

/** An expired value is hidden at once. It stays in the tag, since it goes on superseding until it is removed. */
export class Entries {
  private readonly history: History
  private readonly runtime: Runtime

  constructor(history: History, runtime: Runtime) {
    this.history = history
    this.runtime = runtime
  }

  stateOf(key: string, held: readonly Stored[]): Omit<RawChange, 'cursor'> {
    const living = this.history.living(held)
    const winner = ranked(living).at(0)
    return {
      key,
      value: winner?.version.value ?? null,
      version: tagOf(held),
      conflict: isConflict(living),
      ...(winner && this.expiryOf(winner)),
      ...(hasValue(held) && !hasValue(living) && { expired: true }),
    }
  }

  entryOf(held: readonly Stored[]): RawEntry[] {
    const living = this.history.living(held)
    const winner = ranked(living).at(0)
    if (winner === undefined || winner.version.value === null) return []
    const { key, value } = winner.version
    const [time, writer] = [timeOf(winner.version), writerOf(winner)]
    return [{ key, value, version: tagOf(held), conflict: isConflict(living), time, writer, ...this.expiryOf(winner) }]
  }

  conflictOf(held: readonly Stored[], nameOf: (writer: string) => string | undefined): Conflict[] {
    const living = this.history.living(held)
    if (!isConflict(living)) return []
    const versions = ranked(living).map((one) => {
      const writer = writerOf(one)
      const member = writer === null ? null : (nameOf(writer) ?? null)
      return { value: one.version.value, writer, member, time: timeOf(one.version), ...this.expiryOf(one) }
    })
    return [{ key: held[0].version.key, version: tagOf(held), versions }]
  }

  private expiryOf(one: Stored): { expiresAt: number } | undefined {
    const leftMs = this.history.leftMsOf(one)
    return leftMs === undefined ? undefined : { expiresAt: Math.round(this.runtime.wallMs() + leftMs) }
  }
}

function writerOf({ version: { author } }: Stored): string | null {
  return author === null ? null : toHex(author)
}
