import type { Directory } from './directory.js'

/**
 * The members at which a write of `self` to a collection counts as delivered: its other writers that hold it. A reader passes
 * nothing on, so the readers count only where there is no such writer.
 */
export function takersOf(roster: Directory, self: string, collection: string): string[] {
  const writers = [...carriers(roster, self, collection, 'write')]
  const isOutbox = roster.cardOf(self)?.uploadsOnly.covers(collection) ?? false
  return writers.length > 0 || isOutbox ? writers : [...carriers(roster, self, collection, 'read')]
}

export function hasOtherWriter(roster: Directory, self: string, collection: string): boolean {
  return !carriers(roster, self, collection, 'write').next().done
}

function* carriers(roster: Directory, self: string, collection: string, right: 'write' | 'read'): Generator<string> {
  for (const peerId of roster[right === 'write' ? 'writers' : 'readers'].covering(collection)) {
    const card = roster.cardOf(peerId)
    const isSubscribed =
      card === undefined || (card.subscribed.covers(collection) && !card.uploadsOnly.covers(collection))
    if (peerId !== self && isSubscribed && roster.rightsOf(peerId)[right].covers(collection)) yield peerId
  }
}

/** The name of the member that writes a collection under this id. Anyone can list an id, so it must be the only one to. */
export function writerNameOf(roster: Directory, collection: string, writerId: string): string | undefined {
  const [only, ...others] = [...roster.byWriterId.get(writerId)]
    .flatMap((peerId) => roster.grantOf(peerId) ?? [])
    .filter(({ reach }) => reach.write.covers(collection))
  return others.length > 0 ? undefined : only?.names.at(0)?.name
}
