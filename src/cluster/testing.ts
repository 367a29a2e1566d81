import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { open, type OpenOptions } from '../api/open.js'
import type { PeelsyncNode } from '../node/public/handle.js'
import { knownOptions, warnOfUnknown } from '../node/public/known-options.js'
import { onDisk } from '../node/system/files.js'
import { Cluster } from './cluster.js'
import { shapeOf, type Topology } from './plan/shape.js'
import type { ClusterControls, Confinement, Run } from './plan/types.js'

export type { Topology } from './plan/shape.js'
export type { ClusterNodeStatus, ClusterStatus, ConvergenceOptions } from './plan/types.js'

/** What `open` takes, less what the cluster decides. */
export type TestNodeOptions = Omit<OpenOptions, keyof Confinement | 'dir' | 'live' | 'neighbours'>

export interface TestClusterOptions {
  /** Three by default. */
  readonly nodes?: number | undefined
  /** A mesh by default. */
  readonly topology?: Topology | undefined
  /** Where the nodes' folders are made, and left. By default a temporary folder, which `close` removes. */
  readonly dir?: string | undefined
  /** For all nodes, or for each by its number. */
  readonly nodeOptions?: TestNodeOptions | ((node: number) => TestNodeOptions) | undefined
}

export interface TestCluster extends ClusterControls {
  readonly dir: string
  /** A running node, counted from 1. After a restart, ask for it again. */
  node(number: number): PeelsyncNode
  /** Stops every node and proxy, so that nothing keeps the process alive. */
  close(): Promise<void>
}

/** Starts members of one cluster in this process, linked over real libp2p on loopback. Resolves once they are linked. */
export async function startCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  warnOfUnknown('startCluster', options, { nodes: true, topology: true, dir: true, nodeOptions: true })
  const { nodeOptions = {} } = options
  const shape = shapeOf(options)
  const dir = resolve(
    options.dir ?? onDisk('make a temporary folder', () => mkdtempSync(join(tmpdir(), 'peelsync-cluster-'))),
  )
  const cleanUp = (): void => {
    if (options.dir === undefined) rmSync(dir, { recursive: true, force: true })
  }
  const cluster = await Cluster.start({
    ...shape,
    dir,
    launch: async (node) => {
      const own = typeof nodeOptions === 'function' ? nodeOptions(node.number) : nodeOptions
      return runOf(await open({ ...own, ...node.confinement, dir: node.dir, live: true }))
    },
  }).catch((error: unknown) => {
    cleanUp()
    throw error
  })
  return {
    dir,
    node: (number) => cluster.node(number),
    status: () => cluster.status(),
    wait: (waitOptions) =>
      cluster.wait(knownOptions('wait', waitOptions, { nodes: true, timeoutMs: true, signal: true })),
    partition: (...groups) => cluster.partition(...groups),
    heal: () => cluster.heal(),
    kill: (number) => cluster.kill(number),
    restart: (number) => cluster.restart(number),
    delay: (ms) => cluster.delay(ms),
    close: () => cluster.close().finally(cleanUp),
  }
}

/** The cluster cuts a node's links before it kills it, so to its peers a close is as good as a crash. */
function runOf(node: PeelsyncNode): Run {
  let markEnded = (): void => {}
  const ended = new Promise<void>((resolve) => (markEnded = resolve))
  const close = (): Promise<void> => node.close().finally(markEnded)
  return { node: { ...node, close }, pid: null, ended, stop: close, kill: close }
}
