import { setTimeout as delay } from 'node:timers/promises'
import { raceSignal } from 'race-signal'
import { failure } from '../model/errors.js'
import { Mutex } from '../model/mutex.js'
import type { PeelsyncNode } from '../node/public/handle.js'
import { describeDisagreements, disagreementsOf, nameNodes } from './checks/agreement.js'
import { hasLink, type Sighting, survey, type Survey } from './checks/survey.js'
import { enrol } from './enrolment.js'
import { relink } from './faults/relink.js'
import { Wiring } from './faults/wiring.js'
import { checkNotANode, nodeDirIn, nodeName } from './plan/layout.js'
import { checkNodeNumber, isDevice, nodeNumbers, type Shape, sidesOf } from './plan/shape.js'
import type {
  ClusterControls,
  ClusterNodeStatus,
  ClusterStatus,
  ConvergenceOptions,
  Launcher,
  Run,
} from './plan/types.js'

export interface ClusterPlan extends Shape {
  readonly dir: string
  readonly launch: Launcher
}

const pollEveryMs = 25
/** A dial takes several round trips, and has to fit its deadline. */
const maxDelayMs = 2_000

/** Nodes whose every link crosses a proxy, and the faults that can be dealt to them. */
export class Cluster implements ClusterControls {
  private readonly plan: ClusterPlan
  private readonly wiring: Wiring
  private readonly runs = new Map<number, Run>()
  private readonly peerIds = new Map<number, string>()
  /** The end of the chain of changes, which run one at a time. */
  private readonly changes = new Mutex()
  private closed: Promise<void> | undefined

  private constructor(plan: ClusterPlan, wiring: Wiring) {
    this.plan = plan
    this.wiring = wiring
  }

  static async start(plan: ClusterPlan): Promise<Cluster> {
    checkNotANode(plan.dir)
    const cluster = new Cluster(plan, await Wiring.start(plan))
    try {
      // Every launch is waited for, so that none comes up after the failure of another has been cleaned up.
      const launches = await Promise.allSettled(nodeNumbers(plan.nodes).map((number) => cluster.launch(number)))
      for (const launch of launches) if (launch.status === 'rejected') throw launch.reason
      await enrol(plan, (number) => cluster.node(number))
      for (const number of nodeNumbers(plan.nodes)) await cluster.plugIn(number)
      await cluster.relink()
    } catch (error) {
      await cluster.close()
      throw error
    }
    return cluster
  }

  node(number: number): PeelsyncNode {
    return this.runOf(number).node
  }

  async status(): Promise<ClusterStatus> {
    const { sightings, silent } = await this.look()
    const { dir, topology, nodes } = this.plan
    const { sides: partition, delayMs, bytes } = this.wiring
    const converged = disagreementsOf(sightings).length + silent.length === 0
    const described = nodeNumbers(nodes).map((number) => this.describe(number, sightings))
    return { dir, topology, pid: process.pid, converged, partition, delayMs, bytes, nodes: described }
  }

  async wait({ nodes, timeoutMs = 60_000, signal }: ConvergenceOptions = {}): Promise<void> {
    if (!(timeoutMs > 0)) throw failure('INVALID_INPUT', 'A timeout must be above zero.')
    if (nodes?.length === 0) throw failure('INVALID_INPUT', 'Name the nodes to wait for, or leave "nodes" out for all.')
    const deadlineMs = performance.now() + timeoutMs
    for (;;) {
      const { sightings, silent } = await raceSignal(this.look(nodes), signal)
      if (sightings.length + silent.length === 0) throw failure('NOT_RUNNING', 'No node is running. Restart one first.')
      const disagreements = disagreementsOf(sightings)
      if (disagreements.length + silent.length === 0) return
      if (performance.now() > deadlineMs) {
        const noAnswer = silent.length === 0 ? [] : [`No answer came from ${nameNodes(silent)}.`]
        const facts = [await describeDisagreements(disagreements), ...noAnswer, ...this.obstacles(sightings)]
        throw failure('TIMEOUT', `The nodes do not agree after ${timeoutMs / 1000} s. ${facts.join(' ').trim()}`)
      }
      await raceSignal(delay(pollEveryMs), signal)
    }
  }

  partition(...groups: readonly (readonly number[])[]): Promise<void> {
    return this.change(() => this.wiring.split(sidesOf(groups, this.plan.nodes)))
  }

  heal(): Promise<void> {
    return this.change(() => this.wiring.split(null))
  }

  kill(number: number): Promise<void> {
    return this.change(async () => {
      const run = this.runOf(number)
      this.forget(number, run)
      await run.kill()
    })
  }

  restart(number: number): Promise<void> {
    return this.change(async () => {
      checkNodeNumber(number, this.plan.nodes)
      const run = this.runs.get(number)
      if (run !== undefined) await run.stop().finally(() => this.forget(number, run))
      await this.launch(number)
      await this.plugIn(number)
    })
  }

  delay(ms: number): Promise<void> {
    return this.change(() => {
      if (!(Number.isFinite(ms) && ms >= 0 && ms <= maxDelayMs))
        throw failure('INVALID_INPUT', `A delay must be from 0 to ${maxDelayMs} ms, or links could not be opened.`)
      this.wiring.delay(ms)
    })
  }

  close(): Promise<void> {
    return (this.closed ??= this.changes.run(async () => {
      const stops = await Promise.allSettled(Array.from(this.runs.values(), (run) => run.stop()))
      await this.wiring.close()
      for (const stop of stops) if (stop.status === 'rejected') throw stop.reason
    }))
  }

  private change(work: () => void | Promise<void>): Promise<void> {
    return this.changes.run(async () => {
      this.checkOpen()
      await work()
      await this.relink()
    })
  }

  private async launch(number: number): Promise<void> {
    const listen = isDevice(this.plan, number) ? [] : ['/ip4/127.0.0.1/tcp/0']
    const peers = this.wiring.addressesToDial(number)
    const confinement = {
      name: nodeName(number),
      listen,
      announce: [],
      peers,
      discovery: false,
      mdns: false,
      relay: false,
    } as const
    const run = await this.plan.launch({ number, dir: nodeDirIn(this.plan.dir, number), confinement })
    this.runs.set(number, run)
    void run.ended.then(() => this.forget(number, run))
  }

  private forget(number: number, run: Run): void {
    if (this.runs.get(number) !== run) return
    this.runs.delete(number)
    this.wiring.unplug(number)
  }

  private async plugIn(number: number): Promise<void> {
    const { peerId, addresses } = await this.node(number).status()
    this.peerIds.set(number, peerId)
    this.wiring.plugIn(number, isDevice(this.plan, number) ? undefined : Number(addresses[0].split('/')[4]))
  }

  private async relink(): Promise<void> {
    if (this.closed === undefined) await relink(this.wiring, async () => (await this.look()).sightings)
  }

  private look(numbers: readonly number[] = [...this.runs.keys()]): Promise<Survey> {
    this.checkOpen()
    return survey(numbers.toSorted((a, b) => a - b).map((number) => ({ number, node: this.node(number) })))
  }

  private describe(number: number, sightings: readonly Sighting[]): ClusterNodeStatus {
    const status = sightings.find((sighting) => sighting.number === number)?.status
    return {
      node: number,
      name: status?.name ?? nodeName(number),
      dir: nodeDirIn(this.plan.dir, number),
      peerId: status?.peerId ?? this.peerIds.get(number) ?? '',
      running: this.runs.has(number),
      paused: status?.paused ?? false,
      pid: this.runs.get(number)?.pid ?? null,
      api: status?.api ?? null,
      linked: sightings.filter((other) => status && hasLink(status, other.status)).map((other) => other.number),
      collections: status?.collections ?? {},
    }
  }

  /** What may be keeping the nodes apart. */
  private obstacles(sightings: readonly Sighting[]): string[] {
    const { sides } = this.wiring
    const stopped = nodeNumbers(this.plan.nodes).filter((number) => !this.runs.has(number))
    const paused = sightings.filter(({ status }) => status.paused).map(({ number }) => number)
    return [
      ...(sides === null ? [] : [`The cluster is partitioned into ${sides.join(' | ')}: heal it first.`]),
      ...(stopped.length === 0 ? [] : [`Not running: ${nameNodes(stopped)}.`]),
      ...(paused.length === 0 ? [] : [`Paused: ${nameNodes(paused)}.`]),
      ...sightings.flatMap(({ number, status }) =>
        status.problems.filter(({ code }) => code !== 'UNREACHABLE').map(({ message }) => `Node ${number}: ${message}`),
      ),
    ]
  }

  private runOf(number: number): Run {
    this.checkOpen()
    checkNodeNumber(number, this.plan.nodes)
    const run = this.runs.get(number)
    if (run === undefined) throw failure('NOT_RUNNING', `Node ${number} is not running. Restart it first.`)
    return run
  }

  private checkOpen(): void {
    if (this.closed !== undefined) throw failure('CLOSED', 'The cluster has been stopped.')
  }
}
