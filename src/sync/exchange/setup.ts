import { failure } from '../../model/errors.js'
import type { Hash } from '../../model/hash.js'
import { ExchangeOrigin } from '../../store/commit/origin.js'
import { View } from '../../store/sketch/view.js'
import type { Lease } from '../admission/downloads.js'
import type { Roles } from '../peer/terms.js'
import { BusyError, Cause, errorOfCause } from '../wire/aborts.js'
import { Plan } from '../wire/messages.generated.js'
import type { Method } from '../wire/report.js'
import { sideOf } from './find/compare.js'
import { type Side, surplusOf } from './find/plan.js'
import type { ExchangeParts } from './transfer/parts.js'

/** Smaller downloads need no lease: fetching one twice costs about as much as waiting and asking again. */
const leaseAboveBytes = 4 * 1024

export const methodOnWire: Record<Method, Plan.Method> = {
  iblt: Plan.Method.IBLT,
  bloom: Plan.Method.BLOOM,
  stream: Plan.Method.STREAM,
}

export interface Directions {
  readonly weSend: boolean
  readonly peerSends: boolean
}

export interface Room {
  readonly weHaveRoom: boolean
  readonly peerHasRoom: boolean
}

export function directionsOf(terms: Roles, room: Room): Directions {
  return { weSend: terms.weMaySend && room.peerHasRoom, peerSends: terms.peerMaySend && room.weHaveRoom }
}

/** An exchange with a full disk on one side still sends that side's records, but it cannot count as a sync. */
export function checkRoom(terms: Roles, room: Room): void {
  if (!room.weHaveRoom && terms.peerMaySend) {
    throw failure('DISK_FULL', "This node's disk is full, so it takes no records. Free some space.")
  }
  if (!room.peerHasRoom && terms.weMaySend) throw errorOfCause(Cause.noRoom)
}

/** What an exchange holds while it runs: its view, and perhaps a lease to download. */
export class ExchangeResources {
  readonly view: View
  lease: Lease | undefined
  private readonly parts: ExchangeParts

  private constructor(parts: ExchangeParts, view: View) {
    this.parts = parts
    this.view = view
  }

  static async during(
    parts: ExchangeParts,
    collection: string,
    salt: Uint8Array,
    work: (resources: ExchangeResources) => Promise<void>,
  ): Promise<void> {
    const view = await parts.store.openView(
      collection,
      new ExchangeOrigin(parts.terms.peerId, parts.terms.peerIsConfined),
    )
    const resources = new ExchangeResources(parts, view)
    try {
      if (salt.length > 0) await view.useSalt(salt)
      await work(resources)
    } finally {
      view.close()
      resources.lease?.release()
    }
  }

  /** Asks for the lease, if the estimate says that much is coming. */
  claimDownload(peer: Side, peerDigest: Hash, difference: number): void {
    const { downloads, terms, exchange } = this.parts
    const { collection } = this.view
    const own = sideOf(collection)
    const incoming = surplusOf(peer, own, difference)
    if (incoming * (peer.meanBytes + 8) <= leaseAboveBytes) return
    // Another download has got far since the view began, so the view would ask for records that are here already.
    if (this.view.arrivedInBulk > incoming / 8) {
      throw new BusyError('The collection has been catching up from another peer.')
    }
    this.view.expectVersions(Math.max(own.count, peer.count))
    const isFirstCopy = 2 * own.count < peer.count
    const applicant = { peerId: terms.peerId, peerDigest, isFirstCopy, silentForMs: () => exchange.silentForMs() }
    this.lease = downloads.admit(`collection/${collection.name}`, applicant)
  }
}
