import type { Stream } from '@libp2p/interface'

/** A thirty-second of the smallest window, and half of a small send, so a stream in bulk never waits for it. */
const leastUpdateBytes = 8 * 1024

interface YamuxStream {
  recvWindow: number
  recvWindowCapacity: number
  sendWindowUpdate(): void
}

/**
 * Yamux answers every frame with a window update, which costs 30 bytes and a packet, and has no option for that. Its
 * protocol lets a receiver wait. A stream of another muxer, or of a release that works otherwise, is left as it is.
 */
export function gatherWindowUpdates(stream: Stream): void {
  if (!isYamux(stream)) return
  const send = stream.sendWindowUpdate.bind(stream)
  stream.sendWindowUpdate = (): void => {
    if (stream.recvWindow - stream.recvWindowCapacity >= leastUpdateBytes) send()
  }
}

function isYamux(stream: object): stream is YamuxStream {
  const { recvWindow, recvWindowCapacity, sendWindowUpdate } = stream as Record<keyof YamuxStream, unknown>
  return (
    typeof recvWindow === 'number' && typeof recvWindowCapacity === 'number' && typeof sendWindowUpdate === 'function'
  )
}
