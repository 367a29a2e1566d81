// Which of many collections differ is itself a set difference: a collection's digest stands for its name and its state.
import { malformed } from '../../../model/bytes.js'
import { Digest, type Hash, idOf, sha256 } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { Runtime } from '../../../model/runtime.js'
import type { SyncStore } from '../../../store/replica/for-sync.js'
import { digestFromWire, digestToWire } from '../../peer/digests.js'
import { checkShared, type Terms } from '../../peer/terms.js'
import { UnconfirmedError } from '../../wire/aborts.js'
import type { Exchange } from '../../wire/exchange.js'
import { type Dialogue, followComparison, leadComparison } from './id-sets.js'

interface SurveyParts {
  readonly exchange: Exchange
  readonly store: SyncStore
  readonly terms: Terms
  readonly runtime: Runtime
}

const namesPerFrame = 2048

/** The responder: lists its collections that the peer does not hold alike. */
export async function answerSurvey(parts: SurveyParts, salt: Uint8Array): Promise<void> {
  const { names, residual } = await findSurplus(parts, salt, leadComparison)
  for (let at = 0; at === 0 || at < names.length; at += namesPerFrame) {
    const isLast = at + namesPerFrame >= names.length
    const collections = names.slice(at, at + namesPerFrame)
    await parts.exchange.send('listing', { collections, residual: isLast ? digestToWire(residual) : undefined })
  }
}

/** The initiator. Whatever it does not return is proven equal, by whole digests and not by their short ids. */
export async function survey(parts: SurveyParts, salt: Uint8Array): Promise<string[]> {
  const own = await findSurplus(parts, salt, async (peer, ids) => followComparison(peer, ids, await peer.receive()))
  const names = new Set(own.names)
  for (let listed = namesPerFrame; ; listed += namesPerFrame) {
    const { collections, residual } = await parts.exchange.expect('listing')
    for (const name of collections) {
      checkShared(parts.terms, name)
      names.add(name)
    }
    if (residual === undefined && listed < limits.maxCollectionsWithPeers) continue
    if (residual === undefined) throw malformed('a listing does not end')
    if (digestFromWire(residual) === own.residual) return [...names]
    throw new UnconfirmedError('The digests of the other collections still differ.')
  }
}

async function findSurplus(
  { exchange, store, terms, runtime }: SurveyParts,
  salt: Uint8Array,
  compare: (peer: Dialogue, ids: number[]) => Promise<Set<number>>,
): Promise<{ names: string[]; residual: Hash }> {
  const held = store.collections(terms.shared).filter(({ versions }) => versions > 0)
  const residual = new Digest(store.digestOf(terms.shared))
  const saltText = Buffer.from(salt).toString('hex')
  const ids = held.map(({ name, digest }) => idOf(salt.length === 0 ? digest : sha256(saltText + digest + name)))
  const peer: Dialogue = {
    runtime,
    send: (step) => exchange.send('idSet', step),
    receive: () => exchange.expect('idSet'),
  }
  const surplusIds = await compare(peer, ids)
  const surplus = held.filter((_, i) => surplusIds.has(ids[i]))
  for (const { digest } of surplus) residual.toggle(digest)
  return { names: surplus.map(({ name }) => name), residual: residual.value }
}
