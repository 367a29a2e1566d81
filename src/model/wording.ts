const mostNamesShown = 5

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`
}

/** Names for a message, of which there may be thousands. */
export function quoted(names: readonly string[]): string {
  return listed(names, JSON.stringify)
}

export function listed(names: readonly string[], show: (name: string) => string = String): string {
  const shown = names.slice(0, mostNamesShown).map((name) => show(name))
  return shown.join(', ') + (names.length > shown.length ? ` and ${names.length - shown.length} more` : '')
}
