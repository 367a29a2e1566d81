import type { Command } from 'commander'
import { counted, listed, quoted } from '../../model/wording.js'
import type { Backend } from '../../node/public/backend.js'
import type { SyncResult } from '../../node/public/types.js'
import { withExistingNode, withNode } from '../call/access.js'
import { define, dirOf, duration, type JsonFlag, jsonOption } from '../call/options.js'
import { labelOf } from '../print/member-words.js'
import { note, printable, report } from '../print/output.js'

interface SyncFlags extends JsonFlag {
  readonly collection?: string
  readonly timeout?: number
  readonly dryRun?: boolean
  readonly realign?: boolean
}

export function addSyncCommands(program: Command): void {
  const examples = ['peelsync sync', 'peelsync sync hub.local:4747 --timeout 5m', 'peelsync sync --dry-run']
  define(program, 'sync [address]', 'sync now, both ways; exits 0 only once digests confirm it', ...examples)
    .option('--collection <name>', 'only this collection (default: all)')
    .option('--timeout <time>', 'give up after this long (default: only when nothing moves for two minutes)', duration)
    .option('--dry-run', 'only count what differs')
    .option('--realign', "on a reader: set aside what none of the writers has, and take the writers' state")
    .addOption(jsonOption())
    .action((address: string | undefined, flags: SyncFlags, command: Command) => sync(dirOf(command), address, flags))

  define(
    program,
    'pause',
    'close all links and send nothing, across restarts; local reads and writes go on',
    'peelsync pause',
  ).action((_flags, command: Command) => withNode(dirOf(command), (node) => node.pause()))
  define(program, 'resume', 'go back on the network', 'peelsync resume').action((_flags, command: Command) =>
    withExistingNode(dirOf(command), (node) => node.resume()),
  )
}

async function sync(
  dir: string,
  address: string | undefined,
  { collection, timeout, dryRun, realign, json }: SyncFlags,
): Promise<void> {
  const progress = process.stderr.isTTY
    ? new (await import('../print/progress.js')).Progress('Syncing', (count) => counted(count, 'record'))
    : undefined
  const [result, names] = await withNode(dir, async (node) => {
    const synced = await node.sync({
      address,
      collection,
      dryRun,
      realign,
      timeoutMs: timeout,
      onProgress: ({ records, expected }) => progress?.update(records, expected),
    })
    return [synced, json ? [] : await labelsOf(node, synced.peers)] as const
  }).finally(() => progress?.stop())
  const line = json ? [] : [...describeSetAside(result), await describe(result, names), ...describeDropped(result)]
  if (!json) for (const reason of [...result.unreachable, ...result.warnings]) note(`note: ${reason}`)
  await report(json, result, () => line)
}

async function labelsOf(node: Backend, peerIds: readonly string[]): Promise<string[]> {
  const { peers } = await node.status({ maxCollections: 0 })
  const names = new Map(peers.map(({ peerId, name }) => [peerId, name]))
  return peerIds.map((peerId) => labelOf({ peerId, name: names.get(peerId) ?? null }))
}

function describeSetAside({ setAside = [] }: SyncResult): string[] {
  return setAside.map(({ collection, records, file }) =>
    printable(`Set aside ${counted(records, 'record')} of ${quoted([collection])}. Their values are in ${file}.`),
  )
}

function describeDropped({ dropped }: SyncResult): string[] {
  if (dropped === 0) return []
  return [
    `Dropped ${counted(dropped, 'value')} that a peer had deleted and forgotten. "peelsync dropped" lists what is set aside.`,
  ]
}

async function describe(result: SyncResult, names: readonly string[]): Promise<string> {
  const [{ default: prettyBytes }, { default: prettyMs }] = await Promise.all([
    import('pretty-bytes'),
    import('pretty-ms'),
  ])
  const {
    inSync,
    toSend = 0,
    toReceive = 0,
    recordsSent,
    recordsReceived,
    findingBytes,
    recordBytes,
    methods,
    peers,
    ms,
    undelivered,
  } = result
  if (toSend + toReceive > 0)
    return `A sync would send ${counted(toSend, 'record')} and receive ${counted(toReceive, 'record')}, at most.`
  const moved = `sent ${counted(recordsSent, 'record')}, received ${counted(recordsReceived, 'record')}`
  const cost = `${prettyBytes(findingBytes + recordBytes)} in ${prettyMs(ms)}${methods.length > 0 ? ` (${methods.join(', ')})` : ''}`
  const outcome = `with ${counted(peers.length, 'peer')}${names.length > 0 ? ` (${listed(names)})` : ''}: ${moved}; ${cost}.`
  if (!inSync) return `Exchanged ${outcome} They still differ.`
  if (undelivered.length === 0) return `In sync ${outcome}`
  return `Exchanged ${outcome} Writes to ${printable(quoted(undelivered))} are still undelivered.`
}
