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
    const leftMs = winner && this.history.leftMsOf(winner)
    return {
      key,
      value: winner?.version.value ?? null,
      version: tagOf(held),
      conflict: isConflict(living),
      ...(leftMs !== undefined && { expiresAt: Math.round(this.runtime.wallMs() + leftMs) }),
      ...(hasValue(held) && !hasValue(living) && { expired: true }),
    }
  }

  entryOf(held: readonly Stored[]): RawEntry[] {
    const state = held.length === 0 ? undefined : this.stateOf(held[0].version.key, held)
    return state === undefined || state.value === null ? [] : [state as RawEntry]
  }

  conflictOf(held: readonly Stored[], nameOf: (writer: string) => string | undefined): Conflict[] {
    const living = this.history.living(held)
    if (!isConflict(living)) return []
    const versions = ranked(living).map(({ version }) => ({
      value: version.value,
      writer: version.author === null ? null : toHex(version.author),
      member: version.author === null ? null : (nameOf(toHex(version.author)) ?? null),
      time: timeOf(version),
    }))
    return [{ key: held[0].version.key, version: tagOf(held), versions }]
  }
}
