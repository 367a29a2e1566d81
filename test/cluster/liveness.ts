import { spawnSync } from 'node:child_process'

/** Those that still run. An orphan that nobody has reaped has ended. */
export function alive(pids) {
  const { stdout } = spawnSync('ps', ['-o', 'pid=,stat=', '-p', pids.join(',')], { encoding: 'utf8' })
  const rows = stdout.split('\n').map((line) => line.trim().split(/\s+/))
  return rows.filter(([pid, state]) => pid !== '' && !state.startsWith('Z')).map(([pid]) => Number(pid))
}

export function parentOf(pid) {
  return Number(spawnSync('ps', ['-o', 'ppid=', '-p', String(pid)], { encoding: 'utf8' }).stdout)
}
