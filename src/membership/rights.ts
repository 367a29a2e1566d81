import { failure } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { prefixOf, Scope } from '../model/scope.js'
import { checkCollectionName } from '../model/validation.js'

export type Role = 'writer' | 'reader'

/** One role in a list of collections, of which none means all. Protocol 1 knows only this. */
export interface ListedAccess {
  readonly role: Role
  readonly collections: readonly string[]
}

/** Patterns, in which `{name}` stands for the member's name. */
export interface PatternAccess {
  readonly write: readonly string[]
  readonly read: readonly string[]
}

/** Rights as a grant states them. */
export type Access = ListedAccess | PatternAccess

export interface Rights {
  readonly write: Scope
  /** With all of `write`. */
  readonly read: Scope
}

export const fullAccess: ListedAccess = { role: 'writer', collections: [] }
export const noRights: Rights = { write: Scope.none, read: Scope.none }
export const allRights: Rights = { write: Scope.all, read: Scope.all }
const placeholder = '{name}'

export function isListed(access: Access): access is ListedAccess {
  return 'role' in access
}

export function usesName(pattern: string): boolean {
  return pattern.includes(placeholder)
}

/** Fills in the name. Without one, the patterns that need it give nothing. */
export function withName(access: Access, name: string | undefined): Access {
  if (isListed(access)) return access
  const fill = (patterns: readonly string[]): string[] =>
    name === undefined
      ? patterns.filter((one) => !usesName(one))
      : patterns.map((one) => one.replaceAll(placeholder, name))
  return { write: fill(access.write), read: fill(access.read) }
}

/** Of an access whose name has been filled in. */
export function rightsOf(access: Access): Rights {
  if (isListed(access)) {
    const read = Scope.ofList(access.collections)
    return { write: access.role === 'writer' ? read : Scope.none, read }
  }
  const write = Scope.ofPatterns(access.write)
  return { write, read: write.or(Scope.ofPatterns(access.read)) }
}

/** For showing. */
export function asPatterns(access: Access): PatternAccess {
  if (!isListed(access)) return access
  const patterns = access.collections.length === 0 ? ['*'] : access.collections
  return access.role === 'writer' ? { write: patterns, read: [] } : { write: [], read: patterns }
}

export function either(a: Rights, b: Rights): Rights {
  return { write: a.write.or(b.write), read: a.read.or(b.read) }
}

export function includes(wider: Rights, narrower: Rights): boolean {
  return wider.write.contains(narrower.write) && wider.read.contains(narrower.read)
}

/** The entries of `access` that `bound` allows too, for a member of this name. Undefined if there are none. */
export function within(access: Access, name: string | undefined, bound: Rights): Access | undefined {
  const own = rightsOf(withName(access, name))
  if (includes(bound, own)) return access
  const fits = (right: keyof Rights, pattern: string): boolean => {
    const { read: scope } = rightsOf(withName({ write: [], read: [pattern] }, name))
    return !scope.isEmpty && own[right].and(bound[right]).contains(scope)
  }
  const given = asPatterns(access)
  const write = given.write.filter((pattern) => fits('write', pattern))
  const read = [...given.write, ...given.read].filter((pattern) => !write.includes(pattern) && fits('read', pattern))
  return write.length + read.length === 0 ? undefined : { write, read }
}

export function couldExchange(a: Rights, b: Rights): boolean {
  return a.write.overlaps(b.read) || b.write.overlaps(a.read)
}

/** Checks what an admin has asked for, and states it in the form of protocol 1 where that can say the same. */
export function checkedAccess(access: Access): Access {
  const entries = isListed(access) ? access.collections : [...access.write, ...access.read]
  if (entries.length > limits.maxPatterns) {
    throw failure('LIMIT_EXCEEDED', `A grant names at most ${limits.maxPatterns} collections or patterns.`)
  }
  for (const entry of entries) checkCollectionName(entry)
  if (isListed(access)) {
    if (access.role === 'writer' || access.role === 'reader') return access
    throw failure('INVALID_INPUT', 'A role is "writer" or "reader".')
  }
  if (entries.length === 0) throw failure('INVALID_INPUT', 'A grant needs at least one pattern to write or to read.')
  for (const pattern of entries) checkPattern(pattern)
  const { write, read } = rightsOf(access)
  const isOneRole = write.isEmpty || write.contains(read)
  const isList = read.isAll || (read.prefixes.size === 0 && !entries.some(usesName))
  if (isOneRole && isList) return { role: write.isEmpty ? 'reader' : 'writer', collections: [...read.names] }
  return { write: [...new Set(access.write)], read: [...new Set(access.read)] }
}

/** A slip in a pattern would grant nothing, or give every device one collection, and nobody would be told. */
function checkPattern(pattern: string): void {
  const refuse = (why: string): never => {
    throw failure('INVALID_INPUT', `${JSON.stringify(pattern)} is not a pattern: ${why}.`)
  }
  const fixed = (prefixOf(pattern) ?? pattern).replaceAll(placeholder, '')
  if (fixed.includes('*')) refuse('"*" stands alone, or at the end after a slash, as in "readings/*"')
  if (/[{}]/.test(fixed)) refuse(`the only placeholder is ${placeholder}`)
}
