import { expect, test } from 'vitest'
import { DownloadRoom } from '../../../src/node/folder/download-room.js'
import { seededRuntime } from '../../support/memory-runtime.js'

test('a full node asks again at once when it has more room, and otherwise ever more rarely', () => {
  let nowMs = 0
  const space = { roomBytes: 4_000_000, roomAtRefusal: 4_000_000 }
  const room = new DownloadRoom(space, { ...seededRuntime('room'), monotonicMs: () => nowMs })
  const secondsUntilTried = () => {
    const startMs = nowMs
    while (!room.isWorthTrying() && nowMs - startMs < 3_600_000) nowMs += 1000
    return (nowMs - startMs) / 1000
  }
  expect(Array.from({ length: 7 }, secondsUntilTried)).toEqual([30, 60, 120, 240, 480, 600, 600])
  space.roomBytes += 1024 * 1024
  expect(secondsUntilTried()).toBe(0)
  space.roomAtRefusal = space.roomBytes
  expect(secondsUntilTried()).toBe(30)
})
