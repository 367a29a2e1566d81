import { Multimap } from './multimap.js'
import { prefixesOf, type Scope } from './scope.js'

/** Finds the items whose scope takes in a collection, or meets another scope, without looking at the rest. */
export class ScopeIndex<Item> {
  private readonly scopes = new Map<Item, Scope>()
  private readonly byName = new Multimap<string, Item>()
  private readonly byPrefix = new Multimap<string, Item>()
  /** By prefix: the items that have a name or a prefix below it. */
  private readonly below = new Multimap<string, Item>()

  set(item: Item, scope: Scope): void {
    this.delete(item)
    if (scope.isEmpty) return
    this.scopes.set(item, scope)
    for (const [map, key] of this.placesOf(scope)) map.add(key, item)
  }

  delete(item: Item): void {
    const scope = this.scopes.get(item)
    if (scope === undefined) return
    this.scopes.delete(item)
    for (const [map, key] of this.placesOf(scope)) map.delete(key, item)
  }

  /** Each item comes once, since the entries of its scope do not overlap. */
  *covering(name: string): Generator<Item> {
    yield* this.byName.get(name)
    for (const prefix of prefixesOf(name)) {
      for (const item of this.byPrefix.get(prefix)) if (!this.scopes.get(item)?.holes?.covers(name)) yield item
    }
  }

  overlapping(scope: Scope): Set<Item> {
    const found = new Set<Item>()
    for (const name of scope.names) for (const item of this.covering(name)) found.add(item)
    for (const prefix of scope.prefixes) {
      for (const item of this.below.get(prefix)) found.add(item)
      for (const above of prefixesOf(prefix)) for (const item of this.byPrefix.get(above)) found.add(item)
    }
    return found
  }

  private *placesOf({ names, prefixes }: Scope): Generator<[Multimap<string, Item>, string]> {
    for (const name of names) yield [this.byName, name]
    for (const prefix of prefixes) yield [this.byPrefix, prefix]
    for (const entry of [...names, ...prefixes]) for (const prefix of prefixesOf(entry)) yield [this.below, prefix]
  }
}
