import { once } from 'node:events'
import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { failure, hasCode } from '../../model/errors.js'
import { lockFolder } from '../../node/folder/folder.js'
import { onDisk, writeSecretFile } from '../../node/system/files.js'
import type { FolderLock } from '../../store/sqlite/folder-lock.js'
import { Cluster } from '../cluster.js'
import { checkNotANode, controlDirIn, nodeDirIn } from '../plan/layout.js'
import { maxNodes, nodeNumbers, type Shape, type ShapeInput, shapeOf } from '../plan/shape.js'
import type { ClusterStatus } from '../plan/types.js'
import { daemonLauncher } from '../processes/daemons.js'
import { type Request, serveControl } from './control.js'

/** What is left out is as it was the last time in that folder. */
export interface SupervisorPlan extends ShapeInput {
  readonly dir: string
  /** The script of the `peelsync` command. */
  readonly main: string
  /** Deletes the nodes of an earlier run. */
  readonly afresh?: boolean
}

/** Enough to ride out a command asking whether the lock is held. */
const lockWaitMs = 300

/**
 * Makes this process the supervisor of a cluster of daemons, until `down`, a signal or `stopping` ends it. It holds
 * the proxies, and answers the `cluster` commands.
 */
export async function supervise(
  plan: SupervisorPlan,
  onUp: (cluster: Cluster) => Promise<void>,
  stopping = new AbortController(),
): Promise<void> {
  const { dir, main } = plan
  const { signal } = stopping
  shapeOf(plan)
  checkNotANode(dir)
  // Not `once`: npm passes on a Ctrl-C that the terminal has delivered already. A daemon that hangs is killed in time.
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => stopping.abort())
  const lock = await lockCluster(dir)
  let starting: Promise<Cluster> | undefined
  let stopServing: (() => Promise<void>) | undefined
  try {
    if (plan.afresh) removeNodes(dir)
    const shape = shapeFor(plan)
    const started = Cluster.start({ ...shape, dir, launch: daemonLauncher(main, signal) })
    starting = started
    started.catch(() => {})
    stopServing = await serveControl(dir, async (request, hungUp) => {
      const status = await carryOut(await started, request, hungUp)
      if (request.op === 'down') stopping.abort()
      return status
    })
    const cluster = await started
    writeSecretFile(shapeFileIn(dir), JSON.stringify(shape))
    const stopped = signal.aborted ? Promise.resolve() : once(signal, 'abort')
    await Promise.race([stopped, onUp(cluster)])
    await stopped
  } catch (error) {
    if (!signal.aborted) throw error
  } finally {
    stopping.abort()
    await (await starting?.catch(() => undefined))?.close()
    await stopServing?.()
    lock.release()
  }
}

async function carryOut(cluster: Cluster, request: Request, signal: AbortSignal): Promise<ClusterStatus> {
  if (request.op === 'wait') await cluster.wait({ nodes: request.nodes, timeoutMs: request.timeoutMs, signal })
  else if (request.op === 'partition') await cluster.partition(...request.groups)
  else if (request.op === 'heal') await cluster.heal()
  else if (request.op === 'kill') await cluster.kill(request.node)
  else if (request.op === 'restart') await cluster.restart(request.node)
  else if (request.op === 'delay') await cluster.delay(request.ms)
  return cluster.status()
}

async function lockCluster(dir: string): Promise<FolderLock> {
  onDisk(`use ${dir} for a cluster`, () => {
    mkdirSync(controlDirIn(dir), { recursive: true, mode: 0o700 })
    chmodSync(controlDirIn(dir), 0o700)
  })
  return lockFolder(controlDirIn(dir), lockWaitMs).catch((error: unknown) => {
    if (!hasCode(error, 'FOLDER_IN_USE')) throw error
    const wayOut = `Stop it with "peelsync cluster down" on that folder.`
    throw failure('FOLDER_IN_USE', `A cluster is already up in ${dir}. ${wayOut}`)
  })
}

const shapeFileIn = (dir: string): string => join(controlDirIn(dir), 'shape.json')

function shapeFor({ dir, nodes, topology }: SupervisorPlan): Shape {
  const file = shapeFileIn(dir)
  try {
    const last = existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8')) as ShapeInput) : {}
    return shapeOf({ nodes: nodes ?? last.nodes, topology: topology ?? last.topology })
  } catch (error) {
    throw failure('DAMAGED', `Cannot read ${file}. Delete it, and give --nodes and --topology again.`, error)
  }
}

function removeNodes(dir: string): void {
  for (const nodeDir of nodeNumbers(maxNodes).map((number) => nodeDirIn(dir, number))) {
    for (const path of [nodeDir, `${nodeDir}.log`])
      onDisk(`remove ${path}`, () => rmSync(path, { recursive: true, force: true, maxRetries: 5 }))
  }
}
