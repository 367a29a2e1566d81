import type { Command } from 'commander'
import { failure } from '../../model/errors.js'
import { Scope } from '../../model/scope.js'
import { counted } from '../../model/wording.js'
import type { FolderReader } from '../../node/data/folder-reader.js'
import type { PageRequest, Target } from '../../node/public/backend.js'
import { isSelected } from '../../node/public/selection.js'
import type { VerifyResult } from '../../node/public/types.js'
import { withExistingNode } from '../call/access.js'
import { define, dirOf, type JsonFlag, jsonOption } from '../call/options.js'
import { printable, report, toJson } from '../print/output.js'

export function addRepairCommands(program: Command): void {
  define(program, 'verify', 'check every record against its hash', 'peelsync verify', 'peelsync verify --repair')
    .option('--repair', 'set damaged records aside, and fetch them again from a peer')
    .addOption(jsonOption())
    .action(async ({ repair, json }: JsonFlag & { repair?: boolean }, command: Command) => {
      const result = await (await import('./verifying.js')).verify(dirOf(command), repair ?? false)
      await report(json, result, () => describeVerify(result))
      if (result.ok) return
      const afterRepair =
        result.damaged.length > 0
          ? 'Repair again when a peer can be reached, or put or delete each key.'
          : result.problems.at(-1)
      const wayOut = repair ? afterRepair : 'Run "peelsync verify --repair".'
      throw failure('DAMAGED', `The store is damaged. ${wayOut}`)
    })

  define(program, 'compact', "give the store's unused space back to the disk now", 'peelsync compact')
    .addOption(jsonOption())
    .action(async ({ json }: JsonFlag, command: Command) => {
      const result = await withExistingNode(dirOf(command), (node) => node.compact())
      const { default: prettyBytes } = await import('pretty-bytes')
      const [before, after] = [result.bytesBefore, result.bytesAfter].map((bytes) => prettyBytes(bytes))
      await report(json, result, () => `The store took ${before}, and now takes ${after}.`)
    })

  define(
    program,
    'backup <file>',
    'copy the node, keys and all, into one file, even while it runs',
    'peelsync backup node.backup',
  )
    .addOption(jsonOption())
    .action(async (file: string, { json }: JsonFlag, command: Command) => {
      const [{ backUp }, { default: prettyBytes }] = await Promise.all([
        import('../../node/recovery/backup.js'),
        import('pretty-bytes'),
      ])
      const result = await backUp(dirOf(command), file)
      await report(
        json,
        result,
        () => `Wrote ${printable(result.file)} (${prettyBytes(result.bytes)}). It holds the node's secret keys.`,
      )
    })

  define(
    program,
    'restore <file>',
    'make the folder the node that was backed up; what it holds is set aside',
    'peelsync restore node.backup',
  )
    .addOption(jsonOption())
    .action(async (file: string, { json }: JsonFlag, command: Command) => {
      const result = await (await import('../../node/recovery/backup.js')).restore(dirOf(command), file)
      await report(json, result, () => [
        `Restored ${counted(result.versions, 'record')}. The next sync brings back what peers have had since.`,
        ...(result.previous === null ? [] : [`The store that was here is now ${printable(result.previous)}.`]),
      ])
    })
}

/** A listing leaves out records that were set aside as damaged, and must not pass for whole. A string is a prefix. */
export function checkNoneDamaged({ store }: FolderReader, target: Target, listed: string | PageRequest): void {
  const selection = typeof listed === 'string' ? { prefix: listed } : listed
  const all =
    typeof target === 'string' ? [store.collection(target)] : store.collections(Scope.ofPatterns([target.pattern]))
  const missing = all.flatMap((one) => store.damage.keysIn(one)).filter((key) => isSelected(key, selection)).length
  if (missing > 0)
    throw failure('DAMAGED', `This leaves out ${counted(missing, 'damaged record')}. Run "peelsync verify --repair".`)
}

function describeVerify({ ok, checked, damaged, repaired, problems }: VerifyResult): string[] {
  return [
    `Checked ${counted(checked, 'record')}${repaired > 0 ? `, and repaired ${repaired}` : ''}${ok ? ': all intact.' : '.'}`,
    ...damaged.map(
      ({ collection, key }) => `Damaged: ${key === null ? 'an unreadable key' : toJson(key)} in ${toJson(collection)}`,
    ),
    ...problems.map(printable),
  ]
}
