import { existsSync, readFileSync } from 'node:fs'

/** Those that still run. In a container an orphan may never be reaped, and has ended all the same. */
export function alive(pids) {
  return pids.filter((pid) => {
    try {
      process.kill(pid, 0)
      return !existsSync('/proc/self') || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
    } catch (error) {
      if (error.code === 'ESRCH' || error.code === 'ENOENT') return false
      throw error
    }
  })
}
