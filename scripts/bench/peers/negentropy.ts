import { Negentropy, NegentropyStorage } from '@nostr-dev-kit/sync'
import type { Finding } from '../contestants.ts'
import type { Difference } from '../workload.ts'
import { answerCommands } from './commands.ts'
import { afterWarmUp, idSets } from './id-sets.ts'

/** Records are a second apart, so that the protocol's bounds need no part of an id: its cheapest case. */
const firstTimestamp = 1_700_000_000

/** With no limit on the size of a frame, which gives the fewest bytes and round trips. */
function sideOf(records: { index: number; id: Uint8Array }[]): InstanceType<typeof Negentropy> {
  const storage = new NegentropyStorage()
  for (const { index, id } of records) storage.insert(firstTimestamp + index, id)
  storage.seal()
  return new Negentropy(storage)
}

async function find(difference: Difference): Promise<Finding> {
  // The library's fingerprint reads an id from the start of its ArrayBuffer, so each id needs one of its own.
  const sets = idSets<Uint8Array>(difference, (digest) => new Uint8Array(digest))
  const preparing = performance.now()
  const [asker, answerer] = [sideOf(sets.a), sideOf(sets.b)]

  const started = performance.now()
  const have: Uint8Array[][] = []
  const need: Uint8Array[][] = []
  let bytes = 0
  let roundTrips = 0
  for (let question: Uint8Array | undefined = await asker.initiate(); question !== undefined; roundTrips++) {
    const { nextMessage: answer } = await answerer.reconcile(question)
    if (answer === undefined) throw new Error('The answering side gave no answer.')
    bytes += question.length + answer.length
    const found = await asker.reconcile(answer)
    have.push(found.have)
    need.push(found.need)
    question = found.nextMessage
  }
  const ms = performance.now() - started

  sets.verify(have.flat(), need.flat())
  return { bytes, roundTrips, ms, prepareMs: started - preparing }
}

answerCommands({ run: afterWarmUp(find) })
