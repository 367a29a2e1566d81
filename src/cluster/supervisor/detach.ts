import { fork } from 'node:child_process'
import { failure } from '../../model/errors.js'
import type { ClusterStatus } from '../plan/types.js'
import { type Reply, statusIn } from './control.js'
import type { SupervisorPlan } from './supervisor.js'

/** Starts a supervisor that outlives this process, and resolves once its cluster is up. */
export async function superviseDetached(plan: SupervisorPlan): Promise<ClusterStatus> {
  const script = new URL('./supervisor-main.js', import.meta.url)
  const child = fork(script, [JSON.stringify(plan)], { detached: true, stdio: 'ignore', execArgv: [] })
  const reply = await new Promise<Reply>((resolve, reject) => {
    const wayOut = 'Run it without --detach to see why.'
    child.once('message', resolve).once('error', reject)
    child.once('disconnect', () => reject(failure('NOT_RUNNING', `The cluster stopped while starting. ${wayOut}`)))
  })
  if (child.connected) child.disconnect()
  child.unref()
  return statusIn(reply)
}
