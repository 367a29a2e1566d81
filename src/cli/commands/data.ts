import { type Command, Option } from 'commander'
import { entryToJson } from '../../api/forms/json-forms.js'
import { failure } from '../../model/errors.js'
import { checkCollectionName, checkKey, checkValueSize } from '../../model/validation.js'
import type { Found } from '../../node/public/backend.js'
import { pagesOf } from '../../node/public/paging.js'
import type { RawEntry } from '../../node/public/types.js'
import { withNode, withReader } from '../call/access.js'
import { conditionFrom, keyFrom, selectionFrom, targetFrom } from '../call/arguments.js'
import { awaitDelivery, type WaitFlags, withWaitOptions } from '../call/delivery.js'
import { noteElsewhere } from '../call/elsewhere.js'
import { noteIfLeftOut, upgradingIfForced } from '../call/forcing.js'
import {
  type AcrossFlag,
  collectionOption,
  collectionsOption,
  type DataFlags,
  define,
  dirOf,
  endOption,
  escapedOption,
  forceOption,
  type JsonFlag,
  jsonOption,
  positiveInteger,
  prefixOption,
  type SelectionFlags,
  startOption,
  ttlOption,
} from '../call/options.js'
import { writeJsonArray } from '../print/json-array.js'
import { note, printable, report, toJson, write } from '../print/output.js'
import type { ConflictsFlags, ResolveFlags } from './conflicts.js'
import type { DeleteFlags } from './deleting.js'
import { checkNoneDamaged } from './repair.js'

interface WriteFlags extends DataFlags, Omit<WaitFlags, 'collection'> {
  readonly ifVersion?: string
  readonly force?: boolean
  readonly ttl?: number
}

interface ListFlags extends DataFlags, SelectionFlags, AcrossFlag {
  readonly after?: string
  readonly reverse?: boolean
  readonly count?: boolean
  readonly limit?: number
  readonly since?: string
  readonly keysOnly?: boolean
}

export function addDataCommands(program: Command): void {
  const onData = (usage: string, summary: string, ...examples: string[]): Command =>
    define(program, usage, summary, ...examples)
      .addOption(collectionOption())
      .addOption(escapedOption())
      .addOption(jsonOption())
  const onWrite: typeof onData = (...args) =>
    withWaitOptions(onData(...args)).addOption(
      new Option('--if-version <version>', 'only if the key is at this version, as "get --json" gives it, or "none"'),
    )

  onWrite(
    'put <key> [value]',
    'write a value, from standard input if left out',
    'peelsync put roof/temperature 21.5',
    'peelsync put photo < roof.jpg',
    'peelsync put alarm on --wait --timeout 30s',
    'peelsync put session/7 open --ttl 1h',
  )
    .alias('set')
    .addOption(ttlOption('the value expires after this long, such as 90s, 1h or 30d'))
    .addOption(forceOption())
    .action((key: string, value: string | undefined, flags: WriteFlags, command: Command) =>
      commit(dirOf(command), key, flags, () => (value === undefined ? readInput() : Buffer.from(value))),
    )

  onData(
    'get <key>',
    "print a key's value as it is",
    'peelsync get roof/temperature',
    'peelsync get photo > roof.jpg',
  ).action((key: string, flags: DataFlags, command: Command) => get(dirOf(command), keyFrom(key, flags), flags))

  onWrite(
    'delete [key...]',
    'delete keys, or all those of a prefix or a range',
    'peelsync delete roof/temperature',
    'peelsync delete --prefix roof/ --dry-run',
    'peelsync delete --start 2026-01 --end 2026-02',
  )
    .aliases(['del', 'rm'])
    .addOption(prefixOption())
    .addOption(startOption())
    .addOption(endOption())
    .option('--all', 'every key of the collection')
    .option('--dry-run', 'only count the keys')
    .action(async (keys: string[], flags: DeleteFlags, command: Command) =>
      (await import('./deleting.js')).remove(dirOf(command), keys, flags),
    )

  onData(
    'list',
    'print keys in order, one a line',
    'peelsync list --prefix roof/',
    'peelsync list --reverse --limit 10',
    'peelsync list --start 2026-01 --end 2026-02 --count',
    "peelsync list --collections 'readings/*'",
  )
    .alias('ls')
    .addOption(collectionsOption().conflicts('after'))
    .addOption(prefixOption())
    .addOption(startOption())
    .addOption(endOption())
    .option('--after <key>', 'go on after this key, in the direction of the listing')
    .option('--reverse', 'from the highest key down')
    .option('--limit <count>', 'at most this many', positiveInteger)
    .option('--count', 'print only how many there are')
    .action((flags: ListFlags, command: Command) => list(dirOf(command), flags))

  onData(
    'conflicts [key]',
    'show keys that were written in two places at once; a write settles one',
    'peelsync conflicts --json',
  )
    .addOption(collectionsOption())
    .addOption(prefixOption())
    .action(async (key: string | undefined, flags: ConflictsFlags, command: Command) =>
      (await import('./conflicts.js')).showConflicts(dirOf(command), key, flags),
    )

  onWrite(
    'resolve <key>',
    'settle a conflict, by default with the value that wins now',
    'peelsync resolve mode',
    'peelsync resolve mode --keep 2',
    'peelsync resolve mode --value eco',
  )
    .addOption(
      new Option('--keep <number>', 'with this version, as "conflicts" numbers them')
        .argParser(positiveInteger)
        .conflicts(['value', 'delete']),
    )
    .addOption(new Option('--value <text>', 'with a new value').conflicts('delete'))
    .option('--delete', 'by deleting the key')
    .action(async (key: string, flags: ResolveFlags, command: Command) =>
      (await import('./conflicts.js')).resolve(dirOf(command), key, flags),
    )

  onData(
    'watch',
    'print a JSON line for each change, local or remote',
    'peelsync watch --prefix roof/',
    'peelsync watch --since 0',
    "peelsync watch --collections 'readings/*' --keys-only",
  )
    .addOption(collectionsOption())
    .addOption(prefixOption())
    .option('--since <cursor>', 'go on after this change; 0 starts with every key (default: now)')
    .option('--keys-only', 'leave out the values')
    .action(async (flags: ListFlags, command: Command) => {
      const { watch } = await import('./watching.js')
      const { since, keysOnly } = flags
      await watch(dirOf(command), targetFrom(flags), { prefix: keyFrom(flags.prefix ?? '', flags), since, keysOnly })
    })

  define(
    program,
    'collections [pattern]',
    'list the collections that hold records',
    'peelsync collections',
    "peelsync collections 'readings/*' --json",
  )
    .addOption(jsonOption())
    .action(async (pattern: string | undefined, { json }: JsonFlag, command: Command) =>
      (await import('./collections.js')).showCollections(dirOf(command), pattern, json),
    )
}

async function commit(
  dir: string,
  given: string,
  flags: WriteFlags,
  valueOf: () => Promise<Uint8Array> | Uint8Array,
): Promise<void> {
  const key = keyFrom(given, flags)
  checkKey(key)
  checkCollectionName(flags.collection)
  const change = { key, value: await valueOf(), ifVersion: conditionFrom(flags), ttlMs: flags.ttl }
  const [version] = await withNode(dir, async (node) => {
    const versions = await upgradingIfForced(node, flags, () =>
      node.data.write(flags.collection, [change], { force: flags.force }),
    )
    if (flags.ttl !== undefined) await noteIfLeftOut(node, flags)
    await awaitDelivery(node, flags)
    return versions
  })
  await report(flags.json, { key, version }, () => [])
}

async function readInput(): Promise<Uint8Array> {
  if (process.stdin.isTTY) note('Type the value, and end it with Ctrl-D.')
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    checkValueSize((bytes += chunk.length))
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

async function get(dir: string, key: string, { collection, json }: DataFlags): Promise<void> {
  const entry = await withReader(dir, ({ data }) => data.read(collection, key))
  if (entry === undefined)
    throw failure(
      'NOT_FOUND',
      `There is no key ${JSON.stringify(key)} in the collection ${JSON.stringify(collection)}.`,
    )
  await write(json ? `${toJson(entryToJson(entry))}\n` : entry.value)
  if (json || !process.stdout.isTTY) return
  await write('\n')
  if (entry.conflict) note('This key is in conflict. "peelsync conflicts" shows its other versions.')
}

function list(dir: string, flags: ListFlags): Promise<void> {
  const { reverse, limit, json, escaped } = flags
  const target = targetFrom(flags)
  const request = { ...selectionFrom(flags), after: flags.after && keyFrom(flags.after, flags), reverse, limit }
  const shown = (text: string): string =>
    escaped ? toJson(text).slice(1, -1) : process.stdout.isTTY ? printable(text) : text
  const lineOf = ({ collection, key }: Found<RawEntry>): string =>
    `${collection === undefined ? '' : `${shown(collection)}\t`}${shown(key)}\n`
  return withReader(dir, async (reader) => {
    const pages = pagesOf((page) => reader.data.page(target, page), request)
    if (flags.count) {
      const count = await reader.data.count(target, request)
      await report(json, { count }, () => String(count))
    } else if (json)
      await writeJsonArray(pages, ({ collection, key }) => (collection === undefined ? key : { collection, key }))
    else for await (const page of pages) await write(page.map(lineOf).join(''))
    checkNoneDamaged(reader, target, request)
    noteElsewhere(reader, target, 'keys')
  })
}
