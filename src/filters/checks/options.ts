import { MismatchError, ParameterError } from './errors.js'

export interface SeedOption {
  /** A whole number below 2^32; 0 by default. Structures can be combined only if their seeds are equal. */
  seed?: number
}

export interface CapacityOptions extends SeedOption {
  /** The most keys that it will hold at once. */
  capacity: number
  /** The chance, at that many keys, that `has` is true for another key. */
  falsePositiveRate: number
}

/** What every filter and fingerprint table can do. Each also has a static `fromBytes`. */
export interface Filter {
  /** False means that the key is not in the set. True means that it probably is. */
  has(key: string | Uint8Array): boolean
  /** The predicted rate, for the keys held now. */
  readonly falsePositiveRate: number
  /** The memory that its arrays take. */
  readonly byteLength: number
  readonly seed: number
  toBytes(): Uint8Array
}

/** Every bit of a structure has a 32-bit position, which makes 512 MiB. */
export const maxBits = 2 ** 32 - 32
export const maxCapacity = 2 ** 31 - 1

/** Refuses a misspelt option, which would otherwise be ignored. */
export function checkNames(options: object, names: string[]): void {
  const expected = `{ ${names.join(', ')} }`
  if (typeof options !== 'object' || options === null) throw new ParameterError(`Pass options: ${expected}.`)
  const stray = Object.keys(options).find((name) => !names.includes(name))
  if (stray !== undefined) throw new ParameterError(`The option ${stray} does not belong here. Pass ${expected}.`)
}

export function wholeNumber(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value
  throw new ParameterError(`${name} must be a whole number from ${min} to ${max}, not ${describe(value)}.`)
}

export function probability(name: string, value: unknown, min: number): number {
  if (typeof value === 'number' && value >= min && value < 1) return value
  throw new ParameterError(`${name} must be at least ${min} and below 1, not ${describe(value)}.`)
}

export function seedOf(options: SeedOption): number {
  return wholeNumber('seed', options.seed ?? 0, 0, 2 ** 32 - 1)
}

/** A fingerprint table's rate as a whole number, so that its header gives every reader the same layout. */
export function oddsOf(falsePositiveRate: number): number {
  // The allowance undoes rounding, so that 1 / odds leads back to the same odds.
  return Math.max(2, Math.ceil(1 / probability('falsePositiveRate', falsePositiveRate, 1e-8) - 1e-6))
}

export function checkBits(bits: number): void {
  if (bits <= maxBits) return
  const mebibytes = Math.ceil(bits / 2 ** 23)
  throw new ParameterError(`This needs ${mebibytes} MiB, and the limit is 512 MiB. Split the keys among several.`)
}

/** Checks that two structures are of one class and agree in the named properties. */
export function checkMatch<T extends object>(
  type: abstract new (...args: never[]) => T,
  ours: T,
  theirs: T,
  names: (keyof T & string)[],
): void {
  if (!(theirs instanceof type)) throw new MismatchError(`A ${type.name} can be combined only with another.`)
  const name = names.find((candidate) => ours[candidate] !== theirs[candidate])
  if (name === undefined) return
  const values = `${describe(ours[name])} and ${describe(theirs[name])}`
  throw new MismatchError(`The two differ in ${name}: ${values}. Make both with the same options.`)
}

function describe(value: unknown): string {
  return typeof value === 'number' || value === undefined ? String(value) : `a value of type ${typeof value}`
}
