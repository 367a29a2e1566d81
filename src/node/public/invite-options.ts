import { failure, type PeelsyncError } from '../../model/errors.js'
import { describeUnknown, knownOptions, type OptionNames, unknownIn } from './known-options.js'
import type { InviteOptions } from './types.js'

const names: OptionNames<InviteOptions> = {
  role: true,
  collections: true,
  uses: true,
  expiresInMs: true,
  addresses: true,
}

/** What is left out of an invite is granted, so an option that would be ignored or misread is refused. */
export function checkedInvite(options: InviteOptions = {}): InviteOptions {
  if (Object.prototype.toString.call(options) !== '[object Object]')
    throw refusal('invite() takes an object of options.')
  const unknown = unknownIn(options, names)
  if (unknown.length > 0) throw refusal(describeUnknown('invite', unknown, names))
  const { collections, addresses } = options
  if (collections !== undefined && !(isTextList(collections) && collections.length > 0)) {
    throw refusal('"collections" must be a list of one or more names. Leave it out to grant all.')
  }
  if (addresses !== undefined && !isTextList(addresses)) throw refusal('"addresses" must be a list of addresses.')
  return knownOptions('invite', options, names)
}

function isTextList(value: unknown): boolean {
  return Array.isArray(value) && Array.from(value).every((item) => typeof item === 'string')
}

function refusal(why: string): PeelsyncError {
  return failure('INVALID_INPUT', `${why} No ticket was made.`)
}
