import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { checkCollectionName, checkKey } from '../../model/validation.js'
import { counted } from '../../model/wording.js'
import { keepingOf } from '../../node/public/keeping.js'
import { checkDeletion } from '../../node/public/selection.js'
import { withExistingNode, withNode, withReader } from '../call/access.js'
import { conditionFrom, keyFrom, selectionFrom } from '../call/arguments.js'
import { awaitDelivery, type WaitFlags } from '../call/delivery.js'
import type { DataFlags, SelectionFlags } from '../call/options.js'
import { note, report } from '../print/output.js'
import { checkNoneDamaged } from './repair.js'

export interface DeleteFlags extends DataFlags, Omit<WaitFlags, 'collection'>, SelectionFlags {
  readonly ifVersion?: string
  readonly all?: boolean
  readonly dryRun?: boolean
}

export async function remove(dir: string, given: readonly string[], flags: DeleteFlags): Promise<void> {
  checkCollectionName(flags.collection)
  const isRange = [flags.prefix, flags.start, flags.end, flags.all].some((flag) => flag !== undefined)
  const hasKeys = given.length > 0
  if (isRange === hasKeys) {
    const choice = 'keys, or a range with --prefix, --start, --end or --all'
    throw failure('INVALID_INPUT', isRange ? `Give either ${choice}, and not both.` : `Say what to delete: ${choice}.`)
  }
  if (flags.ifVersion !== undefined && (given.length !== 1 || flags.dryRun)) {
    throw failure('INVALID_INPUT', '--if-version goes with exactly one key, and not with --dry-run.')
  }
  if (isRange) return removeRange(dir, flags)
  const keys = [...new Set(given.map((key) => keyFrom(key, flags)))]
  for (const key of keys) checkKey(key)
  if (flags.dryRun) return reportCount(await countPresent(dir, keys, flags), flags)
  const results = await removeKeys(dir, keys, flags)
  await report(flags.json, given.length === 1 ? results[0] : results, () => [])
}

function removeKeys(dir: string, keys: string[], flags: DeleteFlags): Promise<{ key: string; version: string }[]> {
  const writes = keys.map((key) => ({ key, value: null, ifVersion: conditionFrom(flags) }))
  return withNode(dir, async (node) => {
    const versions: string[] = []
    for (let at = 0; at < writes.length; at += limits.maxBatchOperations) {
      versions.push(...(await node.data.write(flags.collection, writes.slice(at, at + limits.maxBatchOperations))))
    }
    await awaitDelivery(node, flags)
    return keys.map((key, i) => ({ key, version: versions[i] }))
  })
}

function countPresent(dir: string, keys: readonly string[], { collection }: DeleteFlags): Promise<number> {
  return withReader(dir, async ({ data }) => {
    let count = 0
    for (const key of keys) if ((await data.read(collection, key)) !== undefined) count++
    return count
  })
}

async function removeRange(dir: string, flags: DeleteFlags): Promise<void> {
  const { collection, all, dryRun } = flags
  for (const name of ['prefix', 'start', 'end'] as const) checkIsNoOption(name, flags[name])
  const selection = selectionFrom(flags)
  checkDeletion({ ...selection, all })
  const count = dryRun
    ? withReader(dir, (reader) => {
        checkNoneDamaged(reader, collection, selection)
        return reader.data.count(collection, selection)
      })
    : withExistingNode(dir, async (node) => {
        const deleted = await node.data.deleteRange(collection, { ...selection, all })
        if ((await keepingOf(node, collection)).sendOnly) {
          note('note: This collection is send-only here. Keys that this node has dropped stay on the others.')
        }
        await awaitDelivery(node, flags)
        return deleted
      })
  await reportCount(await count, flags)
}

/** With an unset variable, `--start $FROM --dry-run` would really delete, and from a key that comes before most. */
function checkIsNoOption(name: string, value: string | undefined): void {
  if (!value?.startsWith('--')) return
  const wayOut = 'If it is meant as a key, add --escaped and write its first dash as \\u002d.'
  throw failure('INVALID_INPUT', `The value of --${name}, ${JSON.stringify(value)}, looks like an option. ${wayOut}`)
}

function reportCount(deleted: number, { json, dryRun = false }: DeleteFlags): Promise<void> {
  return report(json, { deleted, dryRun }, () => `${dryRun ? 'Would delete' : 'Deleted'} ${counted(deleted, 'key')}.`)
}
