// What is left out of an invite is granted, so an option that would be ignored or misread is refused.
import { failure } from '../../model/errors.js'
import { describeUnknown, knownOptions, type OptionNames, unknownIn } from './known-options.js'
import type { GrantOptions, InviteOptions } from './types.js'

const grantNames: OptionNames<GrantOptions> = { write: true, read: true, name: true, admin: true, force: true }
const inviteNames: OptionNames<InviteOptions> = {
  role: true,
  collections: true,
  ...grantNames,
  uses: true,
  expiresInMs: true,
  addresses: true,
}

export function checkedInvite(options: InviteOptions = {}): InviteOptions {
  const why = whyNotRights('invite', options, inviteNames) ?? whyNotInvite(options)
  if (why !== undefined) throw failure('INVALID_INPUT', `${why} No ticket was made.`)
  return knownOptions('invite', options, inviteNames)
}

export function checkedGrant(member: unknown, options: GrantOptions): GrantOptions {
  const why =
    typeof member === 'string' ? whyNotRights('grant', options, grantNames) : 'grant() takes a name or a peer id.'
  if (why !== undefined) throw failure('INVALID_INPUT', `${why} Nothing was changed.`)
  return knownOptions('grant', options, grantNames)
}

function whyNotRights(call: string, options: GrantOptions, names: object): string | undefined {
  if (Object.prototype.toString.call(options) !== '[object Object]') return `${call}() takes an object of options.`
  const unknown = unknownIn(options, names)
  if (unknown.length > 0) return describeUnknown(call, unknown, names)
  const { write, read, admin } = options
  const list = (['write', 'read'] as const).find((name) => options[name] !== undefined && !isTextList(options[name]))
  if (list !== undefined) return `"${list}" must be a list of patterns.`
  const flag = (['admin', 'force'] as const).find((name) => !['boolean', 'undefined'].includes(typeof options[name]))
  if (flag !== undefined) return `"${flag}" must be true or false.`
  return admin && (write ?? read) ? 'An admin has all rights, so "write" and "read" do not go with "admin".' : undefined
}

function whyNotInvite({ role, collections, addresses, write, read, admin }: InviteOptions): string | undefined {
  if (collections !== undefined && !(isTextList(collections) && collections.length > 0)) {
    return '"collections" must be a list of one or more names. Leave it out to grant all.'
  }
  if (addresses !== undefined && !isTextList(addresses)) return '"addresses" must be a list of addresses.'
  const isMixed = (role ?? collections) !== undefined && (admin === true || (write ?? read) !== undefined)
  return isMixed
    ? '"role" and "collections" do not go with "write", "read" or "admin". Give the rights one way.'
    : undefined
}

function isTextList(value: unknown): boolean {
  return Array.isArray(value) && Array.from(value).every((item) => typeof item === 'string')
}
