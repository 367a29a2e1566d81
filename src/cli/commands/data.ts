import { type Command, Option } from 'commander'
import { conflictToJson, entryToJson, valueToJson } from '../../api/forms/json-forms.js'
import { failure } from '../../model/errors.js'
import { checkCollectionName, checkKey, checkValueSize } from '../../model/validation.js'
import { conflictOfKey, pagesOf } from '../../node/public/paging.js'
import type { Conflict, ConflictVersion } from '../../node/public/types.js'
import { withNode, withReader } from '../call/access.js'
import { conditionFrom, keyFrom, selectionFrom } from '../call/arguments.js'
import { awaitDelivery, type WaitFlags, withWaitOptions } from '../call/delivery.js'
import { upgradingIfForced } from '../call/forcing.js'
import {
  collectionOption,
  type DataFlags,
  define,
  dirOf,
  endOption,
  escapedOption,
  forceOption,
  jsonOption,
  positiveInteger,
  prefixOption,
  type SelectionFlags,
  startOption,
} from '../call/options.js'
import { columns, note, paint, printable, report, toJson, write } from '../print/output.js'
import type { DeleteFlags } from './deleting.js'
import { checkNoneDamaged } from './repair.js'

interface WriteFlags extends DataFlags, WaitFlags {
  readonly ifVersion?: string
  readonly force?: boolean
}

interface ListFlags extends DataFlags, SelectionFlags {
  readonly after?: string
  readonly reverse?: boolean
  readonly count?: boolean
  readonly limit?: number
  readonly since?: string
}

const shownValueLength = 60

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
  )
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
  )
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
    .addOption(prefixOption())
    .action((key: string | undefined, flags: ListFlags, command: Command) => conflicts(dirOf(command), key, flags))

  onData(
    'watch',
    'print a JSON line for each change, local or remote',
    'peelsync watch --prefix roof/',
    'peelsync watch --since 0',
  )
    .addOption(prefixOption())
    .option('--since <cursor>', 'go on after this change; 0 starts with every key (default: now)')
    .action(async (flags: ListFlags, command: Command) => {
      const { watch } = await import('./watching.js')
      await watch(dirOf(command), flags.collection, keyFrom(flags.prefix ?? '', flags), flags.since)
    })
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
  const change = { key, value: await valueOf(), ifVersion: conditionFrom(flags) }
  const [version] = await withNode(dir, async (node) => {
    const versions = await upgradingIfForced(node, flags, () => node.data.write(flags.collection, [change]))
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
  const { collection, reverse, limit, json, escaped } = flags
  const request = { ...selectionFrom(flags), after: flags.after && keyFrom(flags.after, flags), reverse, limit }
  const lineOf = (key: string): string =>
    `${escaped ? toJson(key).slice(1, -1) : process.stdout.isTTY ? printable(key) : key}\n`
  return withReader(dir, async (reader) => {
    const pages = pagesOf((page) => reader.data.page(collection, page), request)
    if (flags.count) {
      const count = await reader.data.count(collection, request)
      await report(json, { count }, () => String(count))
    } else if (json) await writeJsonArray(pages, (entry) => entry.key)
    else for await (const page of pages) await write(page.map((entry) => lineOf(entry.key)).join(''))
    checkNoneDamaged(reader, collection, request)
  })
}

function conflicts(dir: string, key: string | undefined, flags: ListFlags): Promise<void> {
  const { collection, json } = flags
  return withReader(dir, async ({ data }) => {
    const pages =
      key === undefined
        ? pagesOf((request) => data.conflicts(collection, request), { prefix: keyFrom(flags.prefix ?? '', flags) })
        : [[(await conflictOfKey(data, collection, keyFrom(key, flags))) ?? []].flat()]
    if (json) await writeJsonArray(pages, conflictToJson)
    else for await (const page of pages) await report(false, page, () => page.flatMap(describeConflict))
  })
}

/** One array, written as its items come. */
async function writeJsonArray<T>(
  pages: AsyncIterable<T[]> | Iterable<T[]>,
  toForm: (item: T) => unknown,
): Promise<void> {
  let opening = '['
  for await (const page of pages) {
    if (page.length === 0) continue
    await write(opening + page.map((item) => toJson(toForm(item))).join())
    opening = ','
  }
  await write(opening === '[' ? '[]\n' : ']\n')
}

function describeConflict({ key, versions }: Conflict): string[] {
  const rows = versions.map((version, i) => [
    i === 0 ? 'wins' : '',
    describeOrigin(version),
    describeValue(version.value),
  ])
  return [paint('bold', printable(key)), ...columns(rows, '  ')]
}

function describeOrigin({ writer, member, time }: ConflictVersion): string {
  const date = new Date(time)
  return writer === null
    ? 'baseline'
    : `${Number.isNaN(date.getTime()) ? time : date.toISOString()} by ${printable(member ?? writer)}`
}

function describeValue(value: Uint8Array | null): string {
  if (value === null) return '(deleted)'
  const text = valueToJson(value).value
  if (typeof text !== 'string') return `(${value.length} bytes, not text)`
  return text.length > shownValueLength ? `${toJson(text.slice(0, shownValueLength))}…` : toJson(text)
}
