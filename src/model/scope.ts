/** The prefix of a pattern that ends in `/*`, with its slash. That of `*` is empty. Undefined for a plain name. */
export function prefixOf(pattern: string): string | undefined {
  return pattern === '*' || pattern.endsWith('/*') ? pattern.slice(0, -1) : undefined
}

/** Every prefix that takes in this name, shortest first: the empty one, and then each that ends in a slash. */
export function prefixesOf(name: string): string[] {
  const prefixes = ['']
  for (let at = name.indexOf('/'); at !== -1; at = name.indexOf('/', at + 1)) prefixes.push(name.slice(0, at + 1))
  return prefixes
}

const nothing: ReadonlySet<string> = new Set()

/** A set of collections, given by names and prefixes. No two of its entries overlap, so sums over them count each once. */
export class Scope {
  static readonly all: Scope = new Scope([], [''])
  static readonly none: Scope = new Scope([], [])
  readonly names: ReadonlySet<string>
  readonly prefixes: ReadonlySet<string>
  /** What `without` has taken out from below the prefixes. Whoever walks the entries must leave these out. */
  readonly holes: Scope | undefined

  private constructor(names: readonly string[], prefixes: readonly string[], holes?: Scope) {
    this.holes = holes
    const given = new Set(prefixes)
    const isOutermost = (prefix: string): boolean =>
      prefixesOf(prefix).every((one) => one === prefix || !given.has(one))
    this.prefixes = prefixes.length === 0 ? nothing : new Set(prefixes.filter(isOutermost))
    const outright = names.filter((name) => !this.coversBelow(name))
    this.names = outright.length === 0 ? nothing : new Set(outright)
  }

  static ofPatterns(patterns: readonly string[]): Scope {
    const names = patterns.filter((pattern) => prefixOf(pattern) === undefined)
    return new Scope(
      names,
      patterns.flatMap((pattern) => prefixOf(pattern) ?? []),
    )
  }

  /** A list as wire protocol 1 has it: each name stands for itself, and none means all. */
  static ofList(names: readonly string[]): Scope {
    return names.length === 0 ? Scope.all : new Scope(names, [])
  }

  get isAll(): boolean {
    return this.prefixes.has('') && this.holes === undefined
  }

  get isEmpty(): boolean {
    return this.names.size + this.prefixes.size === 0
  }

  /** A name that looks like a pattern reads as one here, so these may take in more than the scope does. */
  get patterns(): string[] {
    return [...this.names, ...Array.from(this.prefixes, (prefix) => `${prefix}*`)]
  }

  covers(name: string): boolean {
    return this.names.has(name) || (this.coversBelow(name) && !this.holes?.covers(name))
  }

  contains(other: Scope): boolean {
    const hasEntries =
      [...other.names].every((name) => this.covers(name)) && [...other.prefixes].every((one) => this.coversBelow(one))
    return hasEntries && !this.holes?.overlaps(other)
  }

  overlaps(other: Scope): boolean {
    return !this.and(other).isEmpty
  }

  and(other: Scope): Scope {
    if (this.isAll || other.isEmpty) return other
    if (other.isAll || this.isEmpty) return this
    const [ours, theirs] = [this.entriesWithin(other), other.entriesWithin(this)]
    const both = new Scope([...ours.names, ...theirs.names], [...ours.prefixes, ...theirs.prefixes])
    return both.without(this.holes).without(other.holes)
  }

  /** `other` has no holes. */
  without(other: Scope | undefined): Scope {
    if (other === undefined || other.isEmpty) return this
    const names = [...this.names].filter((name) => !other.covers(name))
    const prefixes = [...this.prefixes].filter((prefix) => !other.coversBelow(prefix))
    const holes = new Scope([], prefixes).and(other.or(this.holes ?? Scope.none))
    return new Scope(names, prefixes, holes.isEmpty ? undefined : holes)
  }

  /** Neither has holes. */
  or(other: Scope): Scope {
    if (this.isAll || other.isEmpty) return this
    if (other.isAll || this.isEmpty) return other
    return new Scope([...this.names, ...other.names], [...this.prefixes, ...other.prefixes])
  }

  private entriesWithin(other: Scope): { names: string[]; prefixes: string[] } {
    return {
      names: [...this.names].filter((name) => other.covers(name)),
      prefixes: [...this.prefixes].filter((prefix) => other.coversBelow(prefix)),
    }
  }

  private coversBelow(text: string): boolean {
    if (this.prefixes.size === 0) return false
    return this.prefixes.has('') || prefixesOf(text).some((prefix) => this.prefixes.has(prefix))
  }
}
