import { createHash } from 'node:crypto'
import prettyBytes from 'pretty-bytes'
import prettyMs from 'pretty-ms'
import type { Cluster } from '../../cluster/cluster.js'
import { supervise } from '../../cluster/supervisor/supervisor.js'
import { messageOf } from '../../model/errors.js'
import { counted } from '../../model/wording.js'
import type { Operation } from '../../node/public/collection.js'
import { columns, complain, paint, write } from '../print/output.js'
import { mainScript } from './cluster.js'

const records = 50_000
const recordsPerBatch = 10_000
const updatesPerSide = 45
const deletesPerSide = 5
const parentCheckMs = 500

const suggestions = [
  ['put greeting hello --dir .demo/node-1', 'write on one node'],
  ['get greeting --dir .demo/node-3', 'read it on another'],
  ['conflicts --dir .demo/node-2', 'the key that both sides wrote'],
  ['status --dir .demo/node-1', 'peers, and the status page'],
  ['cluster partition 1,2 3 --dir .demo', 'cut node 3 off again'],
  ['cluster heal --dir .demo', ''],
  ['cluster status --dir .demo', ''],
]

/** What `npm start` shows. It starts afresh in `dir`, and runs until Ctrl-C. */
export async function runDemo(dir: string): Promise<void> {
  const stopping = new AbortController()
  // The shell between npm and this process does not pass on a signal that was sent to npm alone.
  const parent = process.ppid
  setInterval(() => process.ppid !== parent && stopping.abort(), parentCheckMs).unref()
  process.stdout.on('error', () => stopping.abort())
  try {
    await say(paint('bold', 'peelsync: three daemons on this machine, and what it costs them to catch up'), '')
    await supervise({ dir, main: mainScript, nodes: 3, topology: 'mesh', afresh: true }, tour, stopping)
  } catch (error) {
    complain(messageOf(error))
    process.exitCode = 1
  }
}

async function tour(cluster: Cluster): Promise<void> {
  await say('1. Three nodes are up and linked, in .demo/node-1, node-2 and node-3.')
  for (let first = 0; first < records; first += recordsPerBatch) {
    const batch = Array.from({ length: recordsPerBatch }, (_, i) => reading(first + i, 'first'))
    await cluster.node(1).collection().batch(batch)
  }
  await cluster.wait()
  await say(`2. Loaded ${counted(records, 'sensor reading')} into node 1. All three have them.`)

  await cluster.partition([1, 2], [3])
  await say('3. Cut node 3 off.')
  for (const node of [1, 3]) await cluster.node(node).collection().batch(changesOn(node))
  await cluster.wait({ nodes: [1, 2] })
  await say(
    `4. On each side, changed ${updatesPerSide} readings, deleted ${deletesPerSide}, and wrote one key differently.`,
  )

  const before = await cluster.status()
  const startedMs = performance.now()
  await cluster.heal()
  await cluster.wait()
  const tookMs = performance.now() - startedMs
  const after = await cluster.status()
  const { keys, conflicts, bytes: storeBytes } = after.nodes[2].collections.default
  const costBytes = after.bytes - before.bytes
  const share = `${((100 * costBytes) / storeBytes).toFixed(2)}% of the store`
  await say(
    `5. Healed. After ${prettyMs(tookMs)} all three agree on ${counted(keys, 'key')}, with ${counted(conflicts, 'conflict')} kept.`,
    '',
    ...columns(
      [
        ['The store', prettyBytes(storeBytes), 'keys and values on one node'],
        ['The catch-up', prettyBytes(costBytes), `${paint('green', share)}: TCP payload on all links, with handshakes`],
      ],
      '   ',
    ),
    '',
    "Try these in another terminal, from the project's folder:",
    '',
    ...columns(
      suggestions.map(([args, why]) => [`npm start -s -- ${args}`, why && paint('gray', `# ${why}`)]),
      '   ',
    ),
    '',
    'The nodes keep running. Ctrl-C stops them.',
  )
}

/** Scattered over the keys, and different on each side but for one. */
function changesOn(node: number): Operation[] {
  const stride = Math.floor(records / (updatesPerSide + deletesPerSide))
  const changes = Array.from({ length: updatesPerSide + deletesPerSide }, (_, i): Operation => {
    const update = reading(i * stride + node, 'second')
    return i < updatesPerSide ? update : { op: 'delete', key: update.key }
  })
  return [...changes, { op: 'put', key: 'settings/mode', value: node === 1 ? 'eco' : 'boost' }]
}

/** The same on every run. */
function reading(sensor: number, round: string): Operation {
  const noise = createHash('sha256').update(`${round}/${sensor}`).digest()
  const value = {
    celsius: (100 + noise[0]) / 10,
    humidity: 20 + (noise[1] % 70),
    battery: noise[2] % 101,
    serial: noise.toString('hex', 3, 19),
  }
  return { op: 'put', key: `sensor/${String(sensor).padStart(6, '0')}`, value: JSON.stringify(value) }
}

function say(...lines: string[]): Promise<void> {
  return write(`${lines.join('\n')}\n`)
}
