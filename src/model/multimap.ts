const nothing: ReadonlySet<never> = new Set()

/** Sets by key. A key whose set is empty takes no memory. */
export class Multimap<Key, Item> {
  private readonly sets = new Map<Key, Set<Item>>()

  get(key: Key): ReadonlySet<Item> {
    return this.sets.get(key) ?? nothing
  }

  add(key: Key, item: Item): void {
    const set = this.sets.get(key)
    if (set === undefined) this.sets.set(key, new Set([item]))
    else set.add(item)
  }

  delete(key: Key, item: Item): void {
    const set = this.sets.get(key)
    if (set?.delete(item) && set.size === 0) this.sets.delete(key)
  }
}
