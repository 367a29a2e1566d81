import { noBytes } from '../../model/bytes.js'
import { type Clock, timeIn } from '../../model/clock.js'
import { failure } from '../../model/errors.js'
import { extensionsFor, ttlIn } from '../../model/extensions.js'
import type { Hash, Hashed, Hasher } from '../../model/hash.js'
import { compareKeys } from '../../model/key-order.js'
import type { Stretch } from '../../model/ledger.js'
import { limits } from '../../model/limits.js'
import { hasValue, holdsValue, isConflict, tagOf } from '../../model/merge.js'
import { successionOf } from '../../model/succession.js'
import { defaultCollection } from '../../model/validation.js'
import type { Version } from '../../model/version.js'
import { checkBatch } from '../../model/write-batch.js'
import type { Book } from '../tables/books.js'
import type { CollectionState } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import { groupByKey } from '../tables/records.js'
import { DamagedRecordError, type Stored } from '../tables/version-table.js'
import type { Stamp } from './writer.js'

export interface ProposalContext {
  readonly collection: CollectionState
  readonly book: Book
  stamp(): Stamp
  /** Those that have not expired. */
  living(held: readonly Stored[]): readonly Stored[]
  /** One for each of the key's versions that is set aside as damaged; empty where it cannot be read. */
  damagedClocks(key: string): readonly Clock[]
}

/** Versions to merge, worked out inside the commit from what each key holds by then. */
export interface Proposal<Result> {
  /** Distinct, in key order. */
  readonly keys: readonly string[]
  /** Otherwise its keys may be committed a run at a time. */
  readonly isAtomic: boolean
  propose(index: number, held: readonly Stored[], context: ProposalContext): readonly Hashed[]
  /** Told what the key holds after the merge. */
  merged?(index: number, survivors: readonly Hashed[]): void
  /** Called before a transaction. What it returns puts `result` back, if that transaction fails. */
  mark?(): () => void
  /** What the store will have seen whole, once all of the proposal is merged. */
  readonly stretches?: readonly Stretch[] | undefined
  /** It makes the collection even if it adds nothing. */
  readonly founds?: boolean
  readonly result: Result
}

export interface Write {
  readonly key: string
  /** Null deletes. */
  readonly value: Uint8Array | null
  /** The tag that the key must have, or null if it must have no value. */
  readonly ifVersion?: string | null | undefined
  /** The value expires this long after the write. */
  readonly ttlMs?: number | undefined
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
  readonly hashes: Hash[]
  /** Rows that already held one of these versions. */
  readonly duplicateRows: RowNumber[]
  /** How many were kept. */
  fresh: number
}

/** Local writes. The result is each key's new tag. Of several writes to one key the last counts, and every condition. */
export function writing(writes: readonly Write[]): Proposal<Map<string, string>> {
  const groups = byKey(writes)
  const result = new Map<string, string>()
  return {
    keys: groups.map((group) => group[0].key),
    isAtomic: true,
    result,
    propose(index, held, context) {
      const group = groups[index]
      for (const write of group) checkCondition(write, held, context)
      const { key, value, ttlMs } = group[group.length - 1]
      // Deleting what is not there takes nothing that another node could have taken too.
      const hasCondition = group.some((write) => write.ifVersion !== undefined)
      const isConditional = hasCondition && (value !== null || hasValue(context.living(held)))
      return successors({ key, value, ttlMs, isConditional }, held, context)
    },
    merged: (index, survivors) => result.set(groups[index][0].key, tagOf(survivors)),
  }
}

/** As `writing`, except that deletes alone do not make a collection. Their result is the tag of a key with no versions. */
export function writingAsUser(writes: readonly Write[]): Proposal<Map<string, string>> {
  const proposal = writing(writes)
  if (writes.some(({ value }) => value !== null)) return proposal
  return {
    ...proposal,
    propose(index, held, context) {
      const { id, name } = context.collection
      if (id !== 0 || name === defaultCollection) return proposal.propose(index, held, context)
      if (index === 0) for (const write of writes) checkCondition(write, held, context)
      return []
    },
  }
}

/** Writes one version's value again, over itself and one other. The key's further versions stay beside it. */
export function rewriting(kept: Stored, gone: Stored): Proposal<undefined> {
  const { key, value, extensions } = kept.version
  const write = { key, value, ttlMs: ttlIn(extensions), isConditional: false }
  return {
    keys: [key],
    isAtomic: true,
    result: undefined,
    propose(_index, held, context) {
      const both = held.filter(({ hash }) => hash === kept.hash || hash === gone.hash)
      return both.length === 2 ? successors(write, both, context) : []
    },
  }
}

export function importing(
  entries: readonly { key: string; value: Uint8Array; ttlMs?: number | undefined }[],
  baseline: boolean,
): Proposal<ImportCounts> {
  const latest = byKey(entries).map((group) => group[group.length - 1])
  if (baseline && entries.some(({ ttlMs }) => ttlMs !== undefined)) {
    throw failure('INVALID_INPUT', 'A baseline cannot have a lifetime. Import it as ordinary writes.')
  }
  const result: ImportCounts = { written: 0, unchanged: 0, leftAlone: 0, conflicts: 0 }
  return {
    keys: latest.map((entry) => entry.key),
    isAtomic: true,
    result,
    mark() {
      const counts = { ...result }
      return () => Object.assign(result, counts)
    },
    propose(index, held, context) {
      const { key, value, ttlMs } = latest[index]
      const alreadyThere = held.some((one) => holdsValue(one, value))
      if (!baseline) {
        // Writing a value again renews its lifetime, or clears it.
        const isMortal = (ttlMs ?? held.map(({ version }) => ttlIn(version.extensions)).find(Boolean)) !== undefined
        const renews = isMortal || context.book.notes.agesValues === true
        const unchanged = alreadyThere && !renews && !isConflict(held) && context.damagedClocks(key).length === 0
        result[unchanged ? 'unchanged' : 'written']++
        return unchanged ? [] : successors({ key, value, ttlMs, isConditional: false }, held, context)
      }
      if (context.book.ledger.hasHorizon) {
        const why = 'This collection has forgotten some of its past, so a baseline could bring deleted keys back.'
        throw failure('NOT_ALLOWED', `${why} Import the file as ordinary writes.`)
      }
      if (alreadyThere || held.some((one) => one.version.author !== null)) {
        result[alreadyThere ? 'unchanged' : 'leftAlone']++
        return []
      }
      result[held.length > 0 ? 'conflicts' : 'written']++
      return [hashed({ key, value, author: null, clock: [], extensions: noBytes }, context.collection.hasher)]
    },
  }
}

/** Versions from a peer. The receiver hashes them itself: no hash that a peer names is ever stored. */
export function receiving(versions: readonly Version[], stretches?: readonly Stretch[]): Proposal<Received> {
  const sorted = versions.map((version) => ({ version })).sort((a, b) => compareKeys(a.version.key, b.version.key))
  const groups = groupByKey(sorted)
  const result: Received = { hashes: [], duplicateRows: [], fresh: 0 }
  let proposed: Hashed[] = []
  return {
    keys: groups.map((group) => group[0].version.key),
    isAtomic: false,
    stretches,
    result,
    mark() {
      const [hashes, duplicates, fresh] = [result.hashes.length, result.duplicateRows.length, result.fresh]
      return () => {
        result.hashes.length = hashes
        result.duplicateRows.length = duplicates
        result.fresh = fresh
      }
    },
    propose(index, held, { collection: { hasher }, book: { ledger } }) {
      proposed = groups[index].map(({ version }) => hashed(version, hasher))
      for (const { hash } of proposed) {
        result.hashes.push(hash)
        for (const one of held) if (one.hash === hash) result.duplicateRows.push(one.row)
      }
      // What the horizon covers is held already, or is dead.
      return proposed.filter(({ version }) => !ledger.covers('horizon', version.clock))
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

function checkCondition({ key, ifVersion }: Write, held: readonly Stored[], context: ProposalContext): void {
  if (ifVersion === undefined) return
  // A condition must not be met because damage hides a version.
  if (context.damagedClocks(key).length > 0) throw new DamagedRecordError(context.collection.name)
  const isThere = hasValue(context.living(held))
  if (ifVersion === null ? !isThere : tagOf(held) === ifVersion) return
  const found = isThere ? `is at version ${tagOf(held)}` : 'has no value'
  throw failure('VERSION_MISMATCH', `The key ${JSON.stringify(key)} ${found}, so nothing was written. Read it again.`)
}

/** A write also supersedes the key's damaged versions, or the next exchange would bring them back beside it. */
function successors(
  { key, value, ttlMs, isConditional }: Omit<Write, 'ifVersion'> & { isConditional: boolean },
  held: readonly Stored[],
  context: ProposalContext,
): Hashed[] {
  const stamp = context.stamp()
  const succession = successionOf(
    [...held.map((one) => one.version.clock), ...context.damagedClocks(key)],
    stamp.writer,
    stamp.time,
  )
  if (succession === undefined) {
    const fault = `all of its ${limits.maxClockEntries} writers are at the last time that a clock can hold`
    throw failure('LIMIT_EXCEEDED', `The key ${JSON.stringify(key)} cannot be written: ${fault}. Use another key.`)
  }
  // The versions of one write must not clash with one another.
  const settles = isConditional && (succession.length > 1 || isConflict(held))
  const condition = settles ? 'settlement' : isConditional ? 'update' : undefined
  const extensions = extensionsFor(condition, value === null ? undefined : ttlMs)
  for (const { author, clock } of succession) if (author === stamp.writer) stamp.time = timeIn(clock, author)
  return succession.map(({ author, clock }) =>
    hashed({ key, value, author, clock, extensions }, context.collection.hasher),
  )
}

function hashed(version: Version, hasher: Hasher): Hashed {
  return { version, hash: hasher.hash(version) }
}
