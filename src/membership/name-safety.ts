import { limits } from '../model/limits.js'
import { Scope } from '../model/scope.js'
import type { Directory } from './directory.js'
import type { Grant } from './notices.js'
import { type Access, isListed, rightsOf, usesName, withName } from './rights.js'

/** Whether a joiner may have the name that it asks for. Asking must never be a way into another member's data. */
export function isFreeFor(roster: Directory, peerId: string, name: string, access: Access): boolean {
  const best = roster.bestClaimTo(name)
  if (best !== undefined && best.peerId !== peerId) return false
  const opened = openedBy(name, access)
  if (opened.patterns.some((pattern) => Buffer.byteLength(pattern) > limits.maxCollectionNameBytes)) return false
  // What the ticket names outright is common to all who join by it.
  if (hasEntryIn(opened, rightsOf(withName(access, undefined)).read)) return false
  const others = [...roster.readers.overlapping(opened)].flatMap((peer) =>
    peer === peerId ? [] : (roster.grantOf(peer) ?? []),
  )
  return !others.some((grant) => isExposed(grant, opened))
}

/** A wide pattern, such as a hub's `readings/*`, is meant to take in the devices' collections, and stands in no name's way. */
function isExposed({ access, names, reach }: Grant, opened: Scope): boolean {
  const own = access === undefined ? Scope.none : openedBy(names.at(0)?.name, access)
  return (
    own.overlaps(opened) ||
    hasEntryIn(opened, reach.read) ||
    hasEntryIn(opened, reach.write) ||
    (access !== undefined && hasEntryIn(opened, rightsOf(withName(access, undefined)).read))
  )
}

function openedBy(name: string | undefined, access: Access): Scope {
  if (isListed(access)) return Scope.none
  return rightsOf(withName({ write: [], read: [...access.write, ...access.read].filter(usesName) }, name)).read
}

function hasEntryIn(opened: Scope, scope: Scope): boolean {
  return scope.patterns.some((pattern) => opened.contains(Scope.ofPatterns([pattern])))
}
