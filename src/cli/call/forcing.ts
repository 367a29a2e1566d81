import { hasCode } from '../../model/errors.js'
import type { Backend } from '../../node/public/backend.js'
import type { Status } from '../../node/public/types.js'
import { note } from '../print/output.js'

interface ForceFlag {
  readonly force?: boolean
}

const leftOutNote =
  'note: Members that speak only wire protocol 1 are left out until they are upgraded. They lose nothing, but go on ' +
  'trusting each other, and hear of no revocation. "peelsync status" names them.'

/** Only the founder can upgrade. Elsewhere the refusal stands, since it says what to run there. */
export async function yieldsToForce(node: Backend, { force }: ForceFlag, error: unknown): Promise<boolean> {
  if (!force || !hasCode(error, 'UPGRADE_NEEDED')) return false
  return (await node.status({ maxCollections: 0, maxPeers: 0 })).founder
}

/** For work that changes nothing when it is refused for want of an upgrade. */
export async function upgradingIfForced<T>(node: Backend, flags: ForceFlag, work: () => Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (error) {
    if (!(await yieldsToForce(node, flags, error))) throw error
  }
  await node.upgrade({ force: true })
  note(leftOutNote)
  return work()
}

/** Tells of the members that `--force` leaves out. */
export async function statusAfter(node: Backend, force: boolean | undefined): Promise<Status> {
  const status = await node.status({ maxCollections: 0, maxPeers: 0 })
  if (force && status.minProtocol > 1 && status.problems.some(({ code }) => code === 'OUTDATED')) note(leftOutNote)
  return status
}

/** A forced lifetime needs no upgrade of the cluster: this node alone stops speaking wire protocol 1. */
export async function noteIfLeftOut(node: Backend, { force }: ForceFlag): Promise<void> {
  if (force) await statusAfter(node, force)
}
