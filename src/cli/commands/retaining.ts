import prettyMs from 'pretty-ms'
import { failure } from '../../model/errors.js'
import { quoted } from '../../model/wording.js'
import type { RetentionRule } from '../../node/public/types.js'
import { rulesIn } from '../../node/status/retention.js'
import { withExistingNode, withNode, withReader } from '../call/access.js'
import { statusAfter } from '../call/forcing.js'
import type { JsonFlag } from '../call/options.js'
import { columns, note, printable, report } from '../print/output.js'

type Period = RetentionRule['maxAgeMs']

export interface RetainFlags extends JsonFlag {
  readonly keepDeletes?: Period
  readonly maxAge?: Period
  readonly close?: string
  readonly force?: boolean
}

export async function retain(dir: string, pattern: string | undefined, flags: RetainFlags): Promise<void> {
  const { keepDeletes: keepDeletesMs, maxAge: maxAgeMs, close, force, json } = flags
  const changes = (keepDeletesMs ?? maxAgeMs ?? close) !== undefined
  if (pattern === undefined) {
    if (changes)
      throw failure('INVALID_INPUT', "Say which collections: a name, 'a/*' for all below it, or '*' for all.")
    return show(await withReader(dir, async (reader) => rulesIn(reader.roster())), json)
  }
  if (!changes) {
    throw failure(
      'INVALID_INPUT',
      'Give --keep-deletes, --max-age or --close. "peelsync retain" alone shows the policy.',
    )
  }
  if (close !== undefined) return closeWriter(dir, pattern, close, json)
  const { rules, status } = await withNode(dir, async (node) => ({
    rules: await node.retain(pattern, { keepDeletesMs, maxAgeMs, force }),
    status: await statusAfter(node, force),
  }))
  await show(rules, json)
  if (!status.running && status.totals.peers > 0) {
    note('note: The others hear of it once this node has synced. Run "peelsync start" or "peelsync sync".')
  }
}

async function closeWriter(dir: string, pattern: string, writer: string, json: boolean | undefined): Promise<void> {
  const collections = await withExistingNode(dir, (node) => node.closeWriter(pattern, writer))
  await report(json, { collections }, () =>
    printable(
      collections.length === 0
        ? `Nothing here was waiting for ${writer}.`
        : `Closed ${writer} in ${quoted(collections)}.`,
    ),
  )
}

function show(rules: readonly RetentionRule[], json: boolean | undefined): Promise<void> {
  const rows = rules.map((rule) => [printable(rule.pattern), describe(rule.keepDeletesMs), describe(rule.maxAgeMs)])
  return report(json, rules, () =>
    rules.length === 0
      ? 'There is no policy: tombstones, and values without a lifetime, are kept for good.'
      : columns([['Pattern', 'Keep deletes', 'Max age'], ...rows]),
  )
}

function describe(period: Period): string {
  return typeof period === 'number' ? prettyMs(period) : (period ?? '-')
}
