import { failure } from '../model/errors.js'
import { sha256, toHex } from '../model/hash.js'
import { limits } from '../model/limits.js'

/** No name can act as a pattern, a path or a flag. */
const nameForm = new RegExp(`^[a-z0-9][a-z0-9._-]{0,${limits.maxNameLength - 1}}$`)
export const nameRule = `up to ${limits.maxNameLength} lower-case letters, digits, ".", "_" and "-", starting with a letter or digit`

export function isName(text: unknown): text is string {
  return typeof text === 'string' && nameForm.test(text)
}

export function checkName(text: unknown): asserts text is string {
  if (isName(text)) return
  throw failure('INVALID_INPUT', `${JSON.stringify(text)?.slice(0, 100)} cannot be a name. A name has ${nameRule}.`)
}

/** The nearest name to a host's. */
export function nameFromHost(hostName: string): string {
  const letters = hostName
    .split('.')[0]
    .toLowerCase()
    .replaceAll(/[^a-z0-9_-]+/g, '-')
  return letters.replace(/^[_-]+/, '').slice(0, limits.maxNameLength) || 'node'
}

/** What a default name becomes if it is taken. The suffix comes from the peer id, so two admins seldom choose alike. */
export function* withSuffixes(name: string, peerId: string): Generator<string> {
  const digits = toHex(sha256(peerId))
  for (const length of [6, 12, 24]) {
    yield `${name.slice(0, limits.maxNameLength - length - 1)}-${digits.slice(0, length)}`
  }
}
