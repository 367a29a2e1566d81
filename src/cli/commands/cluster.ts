import { fileURLToPath } from 'node:url'
import { type Command, InvalidArgumentError, Option } from 'commander'
import { type ShapeInput, topologies } from '../../cluster/plan/shape.js'
import type { ClusterStatus } from '../../cluster/plan/types.js'
import type { Request } from '../../cluster/supervisor/control.js'
import { parseDuration } from '../../node/settings/units.js'
import { resolveDir } from '../../node/system/paths.js'
import { define, duration, type JsonFlag, jsonOption, positiveInteger } from '../call/options.js'
import { note, report } from '../print/output.js'

export const mainScript = fileURLToPath(new URL('../main.js', import.meta.url))

export function addClusterCommands(program: Command): void {
  const examples = ['up --nodes 4 --detach', 'partition 1,2 3,4', 'heal', 'wait', 'down']
  const cluster = define(
    program,
    'cluster',
    'run a test cluster of daemons on this machine, and break it on purpose',
    ...examples.map((example) => `peelsync cluster ${example}`),
  ).addHelpText('after', '\nNode N is in the folder DIR/node-N. By default DIR is beside the folder of your own node.')
  const add = (usage: string, summary: string, ...lines: string[]): Command =>
    define(cluster, usage, summary, ...lines.map((line) => `peelsync cluster ${line}`))
  const reporting: typeof add = (...args) => add(...args).addOption(jsonOption())

  reporting(
    'up',
    'start the nodes, with any data that they had; runs until Ctrl-C',
    'up',
    'up --nodes 5 --topology line --detach',
    'up --nodes 10 --topology fleet',
  )
    .option('--nodes <count>', 'how many (default: as last time, else 3)', positiveInteger)
    .addOption(
      new Option(
        '--topology <name>',
        'who is linked; a fleet is a hub with confined devices (default: as last time, else mesh)',
      ).choices(topologies),
    )
    .option('--detach', 'return once it is up, and leave it running')
    .action((flags: UpFlags, command: Command) => up(clusterDirOf(command), flags))

  reporting('status', 'show the nodes, their links and whether they agree', 'status', 'status --json').action(
    async ({ json }: JsonFlag, command: Command) => show(json, await ask(command, { op: 'status' })),
  )

  reporting('wait', 'exit 0 once all running nodes hold the same records', 'wait', 'wait 1,2 --timeout 10s')
    .argument('[nodes]', 'only these, such as 1,2', nodeList)
    .addOption(new Option('--timeout <time>', 'give up after this long').argParser(duration).default(60_000, '60s'))
    .action((nodes: number[] | undefined, { timeout }: { timeout: number }, command: Command) =>
      control(command, { op: 'wait', nodes, timeoutMs: timeout }, () => 'The nodes agree.'),
    )

  reporting('partition', 'cut all links between groups of nodes', 'partition 1,2 3,4', 'partition 3')
    .argument('<groups...>', 'nodes that are left out form one more group', nodeLists)
    .action((groups: number[][], _flags, command: Command) =>
      control(command, { op: 'partition', groups }, ({ partition }) => `Partitioned into ${partition?.join(' | ')}.`),
    )

  reporting('heal', 'end the partition', 'heal').action((_flags, command: Command) =>
    control(command, { op: 'heal' }, () => 'Healed.'),
  )

  reporting('kill', 'end a node with SIGKILL; its folder stays', 'kill 2')
    .argument('<node>', 'its number', positiveInteger)
    .action((node: number, _flags, command: Command) =>
      control(command, { op: 'kill', node }, () => `Killed node ${node}.`),
    )

  reporting('restart', 'start a node again, after a clean stop if it is running', 'restart 2')
    .argument('<node>', 'its number', positiveInteger)
    .action((node: number, _flags, command: Command) =>
      control(command, { op: 'restart', node }, () => `Node ${node} is running.`),
    )

  reporting('delay', 'add delay to every link, each way', 'delay 100ms', 'delay 0')
    .argument('<time>', 'up to 2s; 0 takes it away', delayOf)
    .action((ms: number, _flags, command: Command) =>
      control(command, { op: 'delay', ms }, () =>
        ms === 0 ? 'No delay is added.' : `Links take ${ms} ms more each way.`,
      ),
    )

  add('down', 'stop all nodes; their folders stay', 'down').action(async (_flags, command: Command) => {
    await (await import('../../cluster/supervisor/control.js')).takeDown(clusterDirOf(command))
    if (process.stderr.isTTY) note('Stopped.')
  })
}

interface UpFlags extends JsonFlag, ShapeInput {
  readonly detach?: boolean
}

async function up(dir: string, { json, detach, nodes, topology }: UpFlags): Promise<void> {
  const plan = { dir, nodes, topology, main: mainScript }
  if (detach) return show(json, await (await import('../../cluster/supervisor/detach.js')).superviseDetached(plan))
  const { supervise } = await import('../../cluster/supervisor/supervisor.js')
  await supervise(plan, async (cluster) => {
    await show(json, await cluster.status())
    note('The cluster runs until Ctrl-C, or "peelsync cluster down".')
  })
}

async function show(json: boolean | undefined, status: ClusterStatus): Promise<void> {
  const { describeCluster } = await import('../print/cluster-report.js')
  await report(json, status, () => describeCluster(status))
}

async function control(command: Command, request: Request, line: (status: ClusterStatus) => string): Promise<void> {
  const status = await ask(command, request)
  await report(command.opts<JsonFlag>().json, status, () => line(status))
}

async function ask(command: Command, request: Request): Promise<ClusterStatus> {
  return (await import('../../cluster/supervisor/control.js')).ask(clusterDirOf(command), request)
}

function clusterDirOf(command: Command): string {
  const { dir } = command.optsWithGlobals<{ dir?: string }>()
  return resolveDir(dir, 'peelsync-cluster')
}

function nodeList(text: string): number[] {
  if (!/^\d{1,9}(,\d{1,9})*$/.test(text)) throw new InvalidArgumentError('Give node numbers with commas, such as 1,2.')
  return text.split(',').map(Number)
}

function nodeLists(text: string, earlier: number[][] = []): number[][] {
  return [...earlier, nodeList(text)]
}

function delayOf(text: string): number {
  const ms = /^0+(ms|s)?$/.test(text) ? 0 : parseDuration(text)
  if (ms === undefined) throw new InvalidArgumentError('Give a time such as 100ms, or 0 for none.')
  return ms
}
