import { deflateRawSync, inflateRawSync } from 'node:zlib'
import { malformed } from '../../model/bytes.js'
import type { Push } from './messages.generated.js'

/** So a link's state for this is 4 KiB each way at most, and 1 KiB for a device with one collection. */
const slotCount = 4
const recentBytes = 1024
/** A larger batch has enough of its own to be compressed by. */
export const maxSlottedBytes = 2048
const options = { windowBits: 12, memLevel: 5, chunkSize: maxSlottedBytes + 64 }

type Packed = Pick<Push, 'collection' | 'batch' | 'slot'>

interface Slot {
  readonly collection: string
  /** One byte in each character: a Buffer this small would keep a whole slab of the pool alive. */
  recent: string
}

/**
 * Small pushes are alike, so each is deflated against the last that the link has carried in its collection. Collections
 * never share a slot: the size of one writer's push would tell it what another has written. One instance is one direction.
 */
export class Slots {
  private readonly slots: Slot[] = []
  private taken = 0

  pack(collection: string, plain: Uint8Array): Packed {
    const known = this.slots.findIndex((slot) => slot.collection === collection)
    const index = known === -1 ? this.taken++ % slotCount : known
    if (known === -1) this.slots[index] = { collection, recent: '' }
    const batch = deflateRawSync(plain, this.optionsOf(this.slots[index]))
    remember(this.slots[index], plain)
    return { collection: known === -1 ? collection : '', batch, slot: index + 1 }
  }

  unpack({ collection, batch, slot: number }: Packed): Omit<Packed, 'slot'> {
    if (number === 0) return { collection, batch }
    if (number <= slotCount && collection !== '') this.slots[number - 1] = { collection, recent: '' }
    const slot = this.slots.at(number - 1)
    if (slot === undefined) throw malformed('a push names a slot that holds no collection')
    let plain: Buffer
    try {
      plain = inflateRawSync(batch, { ...this.optionsOf(slot), maxOutputLength: maxSlottedBytes })
    } catch (error) {
      throw malformed('a push does not inflate', error)
    }
    remember(slot, plain)
    return { collection: slot.collection, batch: plain }
  }

  private optionsOf({ recent }: Slot): typeof options & { dictionary?: Buffer } {
    return recent === '' ? options : { ...options, dictionary: Buffer.from(recent, 'latin1') }
  }
}

function remember(slot: Slot, plain: Uint8Array): void {
  slot.recent = Buffer.concat([Buffer.from(slot.recent, 'latin1'), plain])
    .subarray(-recentBytes)
    .toString('latin1')
}
