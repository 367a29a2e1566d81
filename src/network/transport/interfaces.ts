import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os'
import { messageOf } from '../../model/errors.js'
import { type Log, silentLog } from '../../model/runtime.js'

/** None where the system will not list them, as in a sandbox or with no descriptor left. */
export function ownInterfaces(log: Log = silentLog): NetworkInterfaceInfo[] {
  try {
    return Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? [])
  } catch (error) {
    log.debug({}, `cannot list the network interfaces: ${messageOf(error)}`)
    return []
  }
}
