// Needs root, to mount a small tmpfs.
import { execFileSync } from 'node:child_process'
import { appendFileSync, mkdirSync, rmSync, statfsSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { CliNode, scratch } from '../support/processes.js'

export function smallDisk(sizeMiB) {
  const dir = join(scratch(), 'disk')
  mkdirSync(dir)
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${sizeMiB}m`, 'tmpfs', dir])
  onTestFinished(() => void execFileSync('umount', ['--lazy', dir]))
  const filler = join(dir, 'filler')
  return {
    node: new CliNode({}, join(dir, 'node')),
    dir,
    fillUp(leaveBytes = 0) {
      const { bavail, bsize } = statfsSync(dir)
      appendFileSync(filler, Buffer.alloc(bavail * bsize - leaveBytes))
    },
    free: () => rmSync(filler),
  }
}
