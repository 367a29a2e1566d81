// What the surviving versions of one key look like to a user.
import { toHex } from '../../model/hash.js'
import { isConflict, ranked, tagOf } from '../../model/merge.js'
import { timeOf } from '../../model/version.js'
import type { Stored } from '../../store/tables/version-table.js'
import type { Conflict, RawChange, RawEntry } from '../public/types.js'

export function stateOf(held: readonly Stored[]): Omit<RawChange, 'cursor'> {
  const { key, value } = ranked(held)[0].version
  return { key, value, version: tagOf(held), conflict: isConflict(held) }
}

export function entryOf(held: readonly Stored[]): RawEntry[] {
  const state = held.length === 0 ? undefined : stateOf(held)
  return state === undefined || state.value === null ? [] : [state as RawEntry]
}

export function conflictOf(held: readonly Stored[], nameOf: (writer: string) => string | undefined): Conflict {
  const versions = ranked(held).map(({ version }) => ({
    value: version.value,
    writer: version.author === null ? null : toHex(version.author),
    member: version.author === null ? null : (nameOf(toHex(version.author)) ?? null),
    time: timeOf(version),
  }))
  return { key: held[0].version.key, version: tagOf(held), versions }
}
