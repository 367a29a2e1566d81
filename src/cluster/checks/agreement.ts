import { Scope } from '../../model/scope.js'
import type { Status } from '../../node/public/types.js'
import type { Sighting } from './survey.js'

export interface Disagreement {
  readonly collection: string
  /** Two or more, each of nodes that hold the same. */
  readonly camps: readonly (readonly Sighting[])[]
}

const maxCollectionsNamed = 3
const maxKeysNamed = 5
const maxKeysCompared = 20_000
const maxKeyLengthShown = 80

/** A collection is compared among the nodes that sync it, and one that a node has never heard of is empty there. */
export function disagreementsOf(sightings: readonly Sighting[]): Disagreement[] {
  const names = new Set(sightings.flatMap(({ status }) => Object.keys(status.collections)))
  const scopes = new Map(sightings.map((one) => [one, Scope.ofPatterns(one.status.subscriptions ?? ['*'])]))
  return [...names].sort().flatMap((collection) => {
    const byDigest = new Map<string, Sighting[]>()
    for (const [sighting, scope] of scopes) {
      if (!scope.covers(collection)) continue
      const held = heldBy(sighting, collection)
      const digest = held?.versions ? held.digest : ''
      byDigest.set(digest, [...(byDigest.get(digest) ?? []), sighting])
    }
    return byDigest.size > 1 ? { collection, camps: [...byDigest.values()] } : []
  })
}

/** Says who holds what, and names some of the keys that differ. */
export async function describeDisagreements(disagreements: readonly Disagreement[]): Promise<string> {
  const sentences = await Promise.all(disagreements.slice(0, maxCollectionsNamed).map(describe))
  const more = disagreements.length - sentences.length
  return [...sentences, ...(more > 0 ? [`Further collections that differ: ${more}.`] : [])].join(' ')
}

export function nameNodes(numbers: readonly number[]): string {
  return `node${numbers.length === 1 ? '' : 's'} ${numbers.join(',')}`
}

async function describe({ collection, camps }: Disagreement): Promise<string> {
  const resources = camps.map((camp) => {
    const keys = heldBy(camp[0], collection)?.keys ?? 0
    return `${keys} key${keys === 1 ? '' : 's'} on ${nameNodes(camp.map(({ number }) => number))}`
  })
  // The counts still tell something when a node stops while it is being read.
  const keys = await differingKeys(collection, camps).catch(() => [])
  const named = keys.slice(0, maxKeysNamed).map((key) => JSON.stringify(key.slice(0, maxKeyLengthShown)))
  const where = keys.length === 0 ? '' : `; they differ at ${named.join(', ')}`
  return `${JSON.stringify(collection)} has ${resources.join(', ')}${where}${keys.length > named.length ? ' and more' : ''}.`
}

/** Among the first keys of each camp, so that a large store does not hold the error back. */
async function differingKeys(collection: string, camps: Disagreement['camps']): Promise<string[]> {
  const listings = await Promise.all(
    camps.map(async ([{ node }]) => {
      const versions = new Map<string, string>()
      let last = ''
      for await (const { key, version } of node.collection(collection).list({ limit: maxKeysCompared })) {
        versions.set(key, version)
        last = key
      }
      return { versions, end: versions.size === maxKeysCompared ? Buffer.from(last) : undefined }
    }),
  )
  return [...new Set(listings.flatMap(({ versions }) => [...versions.keys()]))]
    .filter((key) => new Set(listings.map(({ versions }) => versions.get(key))).size > 1)
    .filter((key) => listings.every(({ end }) => end === undefined || Buffer.compare(Buffer.from(key), end) <= 0))
    .sort()
}

function heldBy({ status }: Sighting, collection: string): Status['collections'][string] | undefined {
  return Object.hasOwn(status.collections, collection) ? status.collections[collection] : undefined
}
