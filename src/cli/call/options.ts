import { type Command, InvalidArgumentError, Option } from 'commander'
import { isName, nameRule } from '../../membership/names.js'
import { limits } from '../../model/limits.js'
import { defaultCollection } from '../../model/validation.js'
import { parseDuration, parseDurationOrZero } from '../../node/settings/units.js'
import { resolveDir } from '../../node/system/paths.js'

export interface JsonFlag {
  readonly json?: boolean
}

export interface DataFlags extends JsonFlag {
  readonly collection: string
  readonly escaped?: boolean
}

export interface AcrossFlag {
  readonly collections?: string
}

export interface SelectionFlags {
  readonly prefix?: string
  readonly start?: string
  readonly end?: string
}

export const jsonOption = (): Option => new Option('--json', 'print the result as JSON')
export const collectionOption = (): Option =>
  new Option('--collection <name>', 'the collection').default(defaultCollection)
export const collectionsOption = (meaning = 'all the collections of a name, "a/*" or "*"'): Option =>
  new Option('--collections <pattern>', meaning).conflicts('collection')
export const ttlOption = (meaning: string): Option => new Option('--ttl <time>', meaning).argParser(lifetime)
export const prefixOption = (): Option => new Option('--prefix <prefix>', 'only keys that start with this')
export const startOption = (): Option => new Option('--start <key>', 'only this key and those above it')
export const endOption = (): Option => new Option('--end <key>', 'only keys below this one')
export const escapedOption = (): Option =>
  new Option('--escaped', 'keys are written as inside a JSON string, such as a\\u0000b')

export const nameOption = (meaning: string): Option => new Option('--name <name>', meaning).argParser(memberName)
export const forceOption = (): Option =>
  new Option('--force', 'if it needs every member upgraded, go ahead, and leave the others out until they are')

export function examples(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`)
}

/** Adds a subcommand with its examples. */
export function define(parent: Command, usage: string, summary: string, ...lines: string[]): Command {
  return examples(parent.command(usage).description(summary), ...lines)
}

export function dirOf(command: Command): string {
  return resolveDir(command.optsWithGlobals<{ dir?: string }>().dir)
}

export function duration(text: string): number {
  const ms = parseDuration(text)
  if (ms === undefined) throw new InvalidArgumentError('Give a time such as 30s, 10m, 24h or 7d.')
  return ms
}

export function lifetime(text: string): number {
  // Read as minutes, a "6M" that was meant as months would destroy data.
  if (/[\d\s.]M\s*$/.test(text)) throw new InvalidArgumentError('Write minutes as 6m, and months in days, as 180d.')
  const ms = Math.ceil(duration(text))
  if (ms > limits.maxLifetimeMs) throw new InvalidArgumentError('The longest is 100 years.')
  return ms
}

export function durationOrZero(text: string): number {
  return parseDurationOrZero(text) ?? duration(text)
}

function memberName(text: string): string {
  if (!isName(text)) throw new InvalidArgumentError(`A name has ${nameRule}.`)
  return text
}

export function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.')
  return Number(text)
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

/** An empty list would mean all collections, which is the opposite of what was asked. */
export function commaList(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim())
  if (names.includes('')) throw new InvalidArgumentError('Give names with commas between them, none of them empty.')
  return [...earlier, ...names]
}
