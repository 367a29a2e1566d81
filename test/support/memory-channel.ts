import { Signal } from '../../src/model/signal.js'
import type { Channel } from '../../src/sync/wire/channel.js'
import { framedLength } from '../../src/sync/wire/wire.js'

/** Sees each frame just before the other end does, and may return others to deliver in its place. */
export type Tap = (frame: Uint8Array, fromDialler: boolean) => Uint8Array[] | void | Promise<Uint8Array[] | void>

const roomBelowBytes = 256 * 1024

class MemoryChannel implements Channel {
  readonly frames = this.read()
  receivedBytes = 0
  backlogBytes = 0
  peer!: MemoryChannel
  private readonly queue: Uint8Array[] = []
  private readonly changed = new Signal()
  private closed = false

  constructor(
    private readonly isDialler: boolean,
    private readonly tap: Tap | undefined,
  ) {}

  async send(frame: Uint8Array) {
    if (this.closed) return
    this.queue.push(frame)
    this.backlogBytes += framedLength(frame)
    this.changed.emit()
    while (this.backlogBytes > roomBelowBytes && !this.closed) await this.changed.next()
  }

  close() {
    for (const end of [this, this.peer]) {
      end.closed = true
      end.changed.emit()
    }
  }

  private async *read(): AsyncGenerator<Uint8Array> {
    const { peer } = this
    while (!this.closed) {
      const sent = peer.queue.shift()
      if (sent === undefined) {
        await peer.changed.next()
        continue
      }
      peer.backlogBytes -= framedLength(sent)
      peer.changed.emit()
      for (const frame of (await this.tap?.(sent, peer.isDialler)) ?? [sent]) {
        if (this.closed) return
        this.receivedBytes += framedLength(frame)
        yield frame
      }
    }
  }
}

/** The dialler's end and the listener's. Closing either drops what is on its way, as a cut link does. */
export function memoryChannels(tap?: Tap): [Channel, Channel] {
  const [dialler, listener] = [new MemoryChannel(true, tap), new MemoryChannel(false, tap)]
  dialler.peer = listener
  listener.peer = dialler
  return [dialler, listener]
}
