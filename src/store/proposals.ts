import { noBytes } from '../model/bytes.js'
import { clockAfter } from '../model/clock.js'
import { failure } from '../model/errors.js'
import type { Hashed, Hasher } from '../model/hash.js'
import { compareKeys } from '../model/key-order.js'
import { limits } from '../model/limits.js'
import { hasValue, isConflict, sameValue, tagOf } from '../model/merge.js'
import type { Version } from '../model/version.js'
import { checkBatch } from '../model/write-batch.js'
import { groupByKey } from './records.js'
import type { Stored } from './version-table.js'
import type { Stamp } from './writer.js'

export interface ProposalContext {
  readonly hasher: Hasher
  stamp(): Stamp
}

/** Versions to merge, worked out inside the commit from what each key holds by then. */
export interface Proposal<Result> {
  /** Distinct, in key order. */
  readonly keys: readonly string[]
  propose(index: number, held: readonly Stored[], context: ProposalContext): readonly Hashed[]
  /** Told what the key holds after the merge. */
  merged?(index: number, survivors: readonly Hashed[]): void
  readonly result: Result
}

export interface Write {
  readonly key: string
  /** Null deletes. */
  readonly value: Uint8Array | null
  /** The tag that the key must have, or null if it must have no value. */
  readonly ifVersion?: string | null | undefined
}

export interface ImportCounts {
  written: number
  /** Keys that already held this value. */
  unchanged: number
  /** Baseline only: keys that a write has already superseded. */
  leftAlone: number
  /** Baseline only: keys that hold another baseline, and are now in conflict. */
  conflicts: number
}

export interface Received {
  /** The XOR of the hashes tells the sender's tally from ours, so every one is listed, kept or not. */
  readonly hashes: string[]
  /** Rows that already held one of these versions. */
  readonly duplicateRows: number[]
  /** How many were kept. */
  fresh: number
}

/** Local writes. The result is each key's new tag. Of several writes to one key the last counts, and every condition. */
export function writing(writes: readonly Write[]): Proposal<Map<string, string>> {
  const groups = byKey(writes)
  const result = new Map<string, string>()
  return {
    keys: groups.map((group) => group[0].key),
    result,
    propose(index, held, context) {
      for (const write of groups[index]) checkCondition(write, held)
      const { key, value } = groups[index][groups[index].length - 1]
      return [successor(key, value, held, context)]
    },
    merged: (index, survivors) => result.set(groups[index][0].key, tagOf(survivors)),
  }
}

export function importing(
  entries: readonly { key: string; value: Uint8Array }[],
  baseline: boolean,
): Proposal<ImportCounts> {
  const latest = byKey(entries).map((group) => group[group.length - 1])
  const result: ImportCounts = { written: 0, unchanged: 0, leftAlone: 0, conflicts: 0 }
  return {
    keys: latest.map((entry) => entry.key),
    result,
    propose(index, held, context) {
      const { key, value } = latest[index]
      const alreadyThere = held.some((one) => sameValue(one.version.value, value))
      if (!baseline) {
        const unchanged = alreadyThere && !isConflict(held)
        result[unchanged ? 'unchanged' : 'written']++
        return unchanged ? [] : [successor(key, value, held, context)]
      }
      if (alreadyThere || held.some((one) => one.version.author !== null)) {
        result[alreadyThere ? 'unchanged' : 'leftAlone']++
        return []
      }
      result[held.length > 0 ? 'conflicts' : 'written']++
      return [hashed({ key, value, author: null, clock: [], extensions: noBytes }, context.hasher)]
    },
  }
}

/** Versions from a peer. The receiver hashes them itself: no hash that a peer names is ever stored. */
export function receiving(versions: readonly Version[]): Proposal<Received> {
  const sorted = versions.map((version) => ({ version })).sort((a, b) => compareKeys(a.version.key, b.version.key))
  const groups = groupByKey(sorted)
  const result: Received = { hashes: [], duplicateRows: [], fresh: 0 }
  let proposed: Hashed[] = []
  return {
    keys: groups.map((group) => group[0].version.key),
    result,
    propose(index, held, { hasher }) {
      proposed = groups[index].map(({ version }) => hashed(version, hasher))
      for (const { hash } of proposed) {
        result.hashes.push(hash)
        for (const one of held) if (one.hash === hash) result.duplicateRows.push(one.row)
      }
      return proposed
    },
    merged(_index, survivors) {
      for (const one of proposed) if (survivors.includes(one)) result.fresh++
    },
  }
}

function byKey<T extends { key: string; value: Uint8Array | null }>(writes: readonly T[]): T[][] {
  checkBatch(writes)
  const groups: T[][] = []
  for (const write of writes.toSorted((a, b) => compareKeys(a.key, b.key))) {
    if (groups.at(-1)?.[0].key === write.key) groups[groups.length - 1].push(write)
    else groups.push([write])
  }
  return groups
}

function checkCondition({ key, ifVersion }: Write, held: readonly Stored[]): void {
  if (ifVersion === undefined) return
  if (ifVersion === null ? !hasValue(held) : held.length > 0 && tagOf(held) === ifVersion) return
  const found = hasValue(held) ? `is at version ${tagOf(held)}` : 'has no value'
  throw failure('VERSION_MISMATCH', `The key ${JSON.stringify(key)} ${found}, so nothing was written. Read it again.`)
}

function successor(key: string, value: Uint8Array | null, held: readonly Stored[], context: ProposalContext): Hashed {
  const { writer, time } = context.stamp()
  const clock = clockAfter(
    held.map((one) => one.version.clock),
    writer,
    time,
  )
  if (clock.length > limits.maxClockEntries || clock.some((entry) => entry.time > Number.MAX_SAFE_INTEGER)) {
    const bound = `a key takes ${limits.maxClockEntries} writers, and times below 2^53`
    throw failure('LIMIT_EXCEEDED', `The clock of the key ${JSON.stringify(key)} is full: ${bound}. Use another key.`)
  }
  return hashed({ key, value, author: writer, clock, extensions: noBytes }, context.hasher)
}

function hashed(version: Version, hasher: Hasher): Hashed {
  return { version, hash: hasher.hash(version) }
}
