import type { PeelsyncNode } from '../../node/public/handle.js'
import type { CollectionStatus, WaitOptions } from '../../node/public/types.js'
import type { Topology } from './shape.js'

export interface ClusterNodeStatus {
  /** Counted from 1. */
  readonly node: number
  /** As a member, and so what `{name}` stands for in its rights. */
  readonly name: string
  readonly dir: string
  readonly peerId: string
  readonly running: boolean
  readonly paused: boolean
  /** Null unless the node is a running daemon. */
  readonly pid: number | null
  readonly api: string | null
  /** The nodes that it has an open link to. */
  readonly linked: readonly number[]
  /** Empty unless the node is running. */
  readonly collections: Readonly<Record<string, CollectionStatus>>
}

export interface ClusterStatus {
  readonly dir: string
  readonly topology: Topology
  /** Of the process that holds the links. */
  readonly pid: number
  /** Whether all running nodes hold the same records, each of the collections that it syncs. */
  readonly converged: boolean
  /** The sides of the partition, or null if there is none. */
  readonly partition: readonly (readonly number[])[] | null
  /** Added to every link, each way. */
  readonly delayMs: number
  /** TCP payload that has crossed all links in both directions, handshakes included. */
  readonly bytes: number
  readonly nodes: readonly ClusterNodeStatus[]
}

export interface ConvergenceOptions extends WaitOptions {
  /** Only these have to agree, such as one side of a partition. By default, all running nodes. */
  readonly nodes?: readonly number[] | undefined
}

/** What can be done to a test cluster. Nodes are counted from 1. */
export interface ClusterControls {
  status(): Promise<ClusterStatus>
  /** Resolves once the running nodes hold the same records. The error of a timeout says what differs. */
  wait(options?: ConvergenceOptions): Promise<void>
  /** Cuts every link between the groups, in place of any earlier partition. Nodes left out form one more group. */
  partition(...groups: readonly (readonly number[])[]): Promise<void>
  /** Ends the partition. Records then take their time: `wait` for them. */
  heal(): Promise<void>
  /** Stops a node with no goodbye to its peers. Its folder stays. */
  kill(node: number): Promise<void>
  /** Starts a node again, after a clean stop if it is running. */
  restart(node: number): Promise<void>
  /** Adds this much to every link, each way. Zero takes it away. */
  delay(ms: number): Promise<void>
}

/** One run of a node, as a daemon or in this process. */
export interface Run {
  readonly node: PeelsyncNode
  readonly pid: number | null
  /** Resolves once the run is over, whoever ended it. */
  readonly ended: Promise<unknown>
  /** Each resolves once the folder is free. */
  stop(): Promise<void>
  kill(): Promise<void>
}

/** The settings that name a node, and keep it to the cluster's own links. */
export interface Confinement {
  readonly name: string
  readonly listen: readonly string[]
  readonly announce: readonly string[]
  readonly peers: readonly string[]
  readonly discovery: false
  readonly mdns: false
  readonly relay: false
}

export type Launcher = (node: { number: number; dir: string; confinement: Confinement }) => Promise<Run>
