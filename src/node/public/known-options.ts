/** Every option of a call. A table of this type fails to compile when the options gain or lose one. */
export type OptionNames<Options> = Readonly<Record<keyof Options, true>>

const warned = new Set<string>()
/** A program that passes data as options must not fill the memory or the log. */
const maxWarnings = 100

export function unknownIn(options: object, names: object): string[] {
  return Object.keys(options).filter((name) => !Object.hasOwn(names, name))
}

export function describeUnknown(call: string, unknown: readonly string[], names: object): string {
  const quoted = unknown.map((name) => JSON.stringify(name.slice(0, 100))).join(', ')
  return `${call}() has no option ${quoted}. Its options are ${Object.keys(names).join(', ')}.`
}

/** Warns once in a process for each call and name. It is no error, since a program may rely on being let through. */
export function warnOfUnknown<Options extends object>(
  call: string,
  options: Options | undefined,
  names: NoInfer<OptionNames<Options>>,
): void {
  if (typeof options === 'string') warnOnce(`${call}() takes its options as an object, and ignores a string.`)
  if (typeof options !== 'object' || options === null) return
  for (const name of unknownIn(options, names)) warnOnce(`${describeUnknown(call, [name], names)} It is ignored.`)
}

/** Warns, and gives the known options alone, since a daemon refuses any other. */
export function knownOptions<Options extends object>(
  call: string,
  options: Options | undefined,
  names: NoInfer<OptionNames<Options>>,
): Options {
  warnOfUnknown(call, options, names)
  // By name, so that inherited options count as they would in this process.
  const entries = Object.keys(names).map((name) => [name, options?.[name as keyof Options]])
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as Options
}

function warnOnce(message: string): void {
  if (warned.has(message) || warned.size >= maxWarnings) return
  warned.add(message)
  process.emitWarning(message, { type: 'PeelsyncWarning', code: 'PEELSYNC_UNKNOWN_OPTION' })
}
