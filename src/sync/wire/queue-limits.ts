import assert from 'node:assert'
import { limits } from '../../model/limits.js'

const KiB = 1024

/** Every bound on what one link has queued for its peer. All its senders share that one queue. */
export const queueLimits = Object.freeze({
  /** A receiver grants credit each time it has read this much of pushes and announcements. */
  creditEveryBytes: 8 * KiB,
  /** Pushes and announcements wait while this much of them is on its way. Meanwhile a newer value replaces an older. */
  liveBytes: 32 * KiB,
  /** An exchange waits while the queue holds more than this. */
  roomBytes: 256 * KiB,
  /** Checks are left out above this. The next one says the same. */
  chatterBytes: 2048 * KiB,
  /** The link ends above this, which only a peer that asks and does not read can cause. */
  maxBytes: 4096 * KiB,
})

const { creditEveryBytes, liveBytes, roomBytes, chatterBytes, maxBytes } = queueLimits
/** A turn of live sending is an answer, a push and some announcements. */
const mostLiveBytes = liveBytes + 2 * limits.maxFrameBytes

assert(creditEveryBytes <= liveBytes, 'a sender that has filled its window must get credit')
assert(liveBytes < roomBytes, 'live messages that are waiting for credit must leave an exchange room')
assert(roomBytes + limits.maxFrameBytes + mostLiveBytes < chatterBytes, 'a busy link must still carry heartbeats')
assert(chatterBytes + limits.maxFrameBytes < maxBytes, 'what this node sends unasked must never end a link')
