// The process behind `cluster up --detach`. It tells its parent how the start went, and then stands alone.
import { errorReply } from './control.js'
import { supervise, type SupervisorPlan } from './supervisor.js'

const stopping = new AbortController()
// A command that is interrupted while the cluster starts leaves nothing behind.
const abandon = (): void => stopping.abort()
if (process.connected) process.once('disconnect', abandon)
else abandon()

try {
  await supervise(
    JSON.parse(process.argv[2]) as SupervisorPlan,
    async (cluster) => {
      const status = await cluster.status()
      process.off('disconnect', abandon)
      process.send?.({ status })
    },
    stopping,
  )
} catch (error) {
  process.exitCode = 1
  if (process.connected) process.send?.(errorReply(error))
}
process.off('disconnect', abandon)
