import { type Write, writing } from '../../../src/store/commit/proposals.js'
import { startCluster } from '../load.js'
import type { NodeSpec, SimNode } from '../node.js'
import { hours, minutes } from '../timeline.js'
import { simulate, type World } from '../world.js'
import { Oracle } from './oracle.js'
import { retain } from './steps.js'

export const days = 24 * hours

/** A started cluster that the oracle watches, with the few verbs that a story needs. */
export class Story {
  readonly world: World
  readonly oracle: Oracle
  readonly nodes: SimNode[]

  constructor(world: World, specs: readonly NodeSpec[]) {
    this.world = world
    this.oracle = world.oracle = new Oracle(world)
    this.nodes = startCluster(world, specs)
  }

  retain(periods: Parameters<typeof retain>[2]): void {
    retain(this, '*', periods)
  }

  write({ running }: SimNode, writes: readonly Write[]): Promise<unknown> {
    return this.world.finish(
      running.store.commit('default', () => writing(writes)),
      minutes,
    )
  }

  put(node: SimNode, key: string, value: string | null, ttlMs?: number): Promise<unknown> {
    return this.write(node, [{ key, value: value === null ? null : Buffer.from(value), ttlMs }])
  }

  /** Those that a reader would be shown. */
  values({ running: { store } }: SimNode, key: string): string[] {
    const living = store.history.living(store.records.ofKey(store.collection('default'), key))
    return living.flatMap(({ version }) => version.value?.toString() ?? []).sort()
  }

  versions({ running: { store } }: SimNode): number {
    return store.collection('default').versions
  }

  untilAllHold(versions: number, withinMs = 5 * minutes, nodes = this.nodes): Promise<number> {
    return this.world.until(`all hold ${versions} versions`, withinMs, () =>
      nodes.every((node) => this.versions(node) === versions),
    )
  }

  stop(node: SimNode): Promise<void> {
    return this.world.finish(node.stop(), minutes)
  }
}

export function tell(
  specs: readonly NodeSpec[],
  story: (story: Story, ...nodes: SimNode[]) => Promise<void>,
): Promise<void> {
  return simulate(1, {}, async (world) => {
    const started = new Story(world, specs)
    await world.run(minutes)
    await story(started, ...started.nodes)
  })
}
