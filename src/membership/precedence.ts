// Which of two notices about one member holds. Every node decides alike, and no wall clock decides between two issuers.
import type { Grant, Notice } from './notices.js'

/** Only the founder may speak of such a member. */
export function isOrWasAdmin({ admin, wasAdmin }: Grant): boolean {
  return admin || wasAdmin
}

/** Before the upgrade there is one issuer, whose serial alone decides, as on a node of protocol 1. */
export function termOf({ term, serial }: Grant): number {
  return term === 0 ? serial : term
}

export function replaces(next: Notice, known: Notice): boolean {
  const [ours, theirs] = [keysOf(next), keysOf(known)]
  const at = ours.findIndex((key, i) => key !== theirs[i])
  return at === -1 ? next.fingerprint > known.fingerprint : ours[at] > theirs[at]
}

/** A revocation beats every grant of its term, so also one that was made at the same time elsewhere. */
function keysOf(notice: Notice): number[] {
  if (notice.kind !== 'grant') return [notice.serial]
  const { era, access, serial, amendment } = notice
  return [Number(isOrWasAdmin(notice)), era, termOf(notice), Number(access === undefined), serial, amendment]
}

/**
 * Whether a grant that is new here takes its place in the order. A removed admin's still do, since other nodes took them
 * before they heard of the removal: its revocations stand, and its other grants are void. But they touch only members
 * from before its removal: with its key, one could otherwise put a member out again after each readmission.
 */
export function isAuthorised(grant: Grant, issuers: Grant | undefined): boolean {
  if (grant.issuer === undefined) return true
  if (issuers === undefined || grant.term === 0 || isOrWasAdmin(grant)) return false
  return issuers.admin ? grant.era <= issuers.era : issuers.wasAdmin && grant.era < issuers.era
}
