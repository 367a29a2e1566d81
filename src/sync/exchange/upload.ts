// The exchange of a send-only collection. Its two sides are meant to differ, so nothing is compared: the initiator sends
// its rows in order, a parcel at a time, and the responder answers each once it is on disk.
import { asBuffer, malformed } from '../../model/bytes.js'
import { type WriterId, writerIdBytes } from '../../model/clock.js'
import { failure } from '../../model/errors.js'
import { Digest, hashFromBytes, hashToBytes } from '../../model/hash.js'
import type { Stretch } from '../../model/ledger.js'
import { ExchangeOrigin } from '../../store/commit/origin.js'
import { StaleViewError } from '../../store/sketch/view.js'
import { checkShared } from '../peer/terms.js'
import { BusyError } from '../wire/aborts.js'
import { Turn } from '../wire/messages.generated.js'
import { hearLedger, tellLedger } from './ledgers.js'
import { Inbox } from './transfer/inbox.js'
import { Outbox } from './transfer/outbox.js'
import type { ExchangeParts, Stage } from './transfer/parts.js'

/** Parcels start small and double, so that a link that keeps dropping still gets some delivered each time. */
const [firstParcelBytes, mostParcelBytes] = [32 * 1024, 1024 * 1024]

export async function upload(parts: ExchangeParts, dryRun: boolean): Promise<void> {
  const { exchange, store } = parts
  const { collection: name } = exchange
  const { vouching, deliveries } = store
  if (dryRun) {
    exchange.costs.toSend = deliveries.undelivered(name)
    return
  }
  const release = vouching.claimOutbox(name)
  if (release === undefined) throw new BusyError('The collection is being uploaded to another peer.')
  try {
    const mark = deliveries.written(name)
    if (vouching.hasUnsent(name)) await onStage(parts, (stage) => sendParcels(parts, stage))
    deliveries.deliver(name, mark)
  } finally {
    release()
  }
}

async function sendParcels(parts: ExchangeParts, stage: Stage): Promise<void> {
  const { exchange, store } = parts
  const { name, lastRow } = stage.collection
  await exchange.send('open', { collection: name, upload: true, light: exchange.isLight })
  const summary = await exchange.expect('summary')
  await hearLedger(parts, summary.ledger, true)
  const moved = new Digest()
  const outbox = new Outbox(parts, stage, moved, (_, edits) => edits.at(0))
  for (let bytes = firstParcelBytes, isLast = false; !isLast; bytes = Math.min(2 * bytes, mostParcelBytes)) {
    const parcel = await exchange.lanes.speaking.run(async () => {
      const next = store.vouching.nextParcel(name, bytes)
      await outbox.add(next.versions)
      await outbox.finish()
      await outbox.sendLarge()
      return { ...next, versions: [] }
    })
    isLast = parcel.throughRow >= lastRow
    stage.check()
    const left = isLast ? Turn.Left.NOTHING : Turn.Left.SMALL
    await exchange.send('turn', { left, proof: hashToBytes(moved.value), stretches: parcel.stretches.map(toWire) })
    await exchange.expect('turn')
    store.vouching.noteSent(name, parcel)
  }
}

export async function acceptUpload(parts: ExchangeParts): Promise<void> {
  const { exchange, store, terms, downloads } = parts
  const { collection: name } = exchange
  checkShared(terms, name, terms.accepts)
  if (!downloads.hasRoom)
    throw failure('DISK_FULL', "This node's disk is full, so it takes no records. Free some space.")
  await exchange.send('summary', { ledger: tellLedger(parts, store.vouching.ledgerOf(name)) })
  await onStage(parts, async (stage) => {
    const moved = new Digest()
    const inbox = new Inbox(parts, stage, moved, undefined)
    for (;;) {
      const message = await exchange.next('turn', 'records', 'offer', 'missed')
      if (message.kind !== 'turn') {
        await inbox.take(message)
        continue
      }
      const { left, proof, stretches } = message.body
      if (hashFromBytes(proof) !== moved.value) throw malformed('an upload does not match its proof')
      stage.check()
      if (stretches.length > 0) await store.receive(name, [], stage.owner, stretches.map(fromWire))
      store.vouching.noteUpload(name)
      await exchange.send('turn', {})
      if (left === Turn.Left.NOTHING) return
    }
  })
}

/** A record that is lost meanwhile, on either side, must not be vouched for. */
async function onStage(
  { store, exchange, terms, runtime }: ExchangeParts,
  work: (stage: Stage) => Promise<void>,
): Promise<void> {
  let wasRebuilt = false
  const stop = store.rebuilt.listen((name) => (wasRebuilt ||= name === exchange.collection))
  const check = (): void => {
    if (wasRebuilt) throw new StaleViewError('The collection was mended during the upload.')
  }
  const owner = new ExchangeOrigin(terms.peerId, terms.peerIsConfined)
  const breathe = (): Promise<void> => runtime.breathe().then(check)
  await work({ collection: store.collection(exchange.collection), owner, check, breathe }).finally(stop)
}

function toWire({ writer, after, through }: Stretch): Turn.Stretch {
  return { writer: Buffer.from(writer, 'latin1'), after, length: through - after }
}

function fromWire({ writer, after, length }: Turn.Stretch): Stretch {
  if (writer.length !== writerIdBytes || !Number.isSafeInteger(after + length))
    throw malformed('a stretch is impossible')
  return { writer: asBuffer(writer).toString('latin1') as WriterId, after, through: after + length }
}
