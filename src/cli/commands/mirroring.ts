import { hash } from 'node:crypto'
import { statSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { FolderImport, type Lender } from '../../files/folder-import.js'
import { exportFolder } from '../../files/folders.js'
import { type MirrorId, nameOfMirror } from '../../files/ledger.js'
import type { MirrorOptions, MirrorResult } from '../../files/mirror.js'
import { hasCode } from '../../model/errors.js'
import { withSignals } from '../../model/signal.js'
import { counted } from '../../model/wording.js'
import { holdsNode } from '../../node/folder/folder.js'
import { collectionOver } from '../../node/public/collection.js'
import { pathsIn } from '../../node/system/paths.js'
import { withNode, withOverview, withReader } from '../call/access.js'
import { awaitDelivery, type WaitFlags } from '../call/delivery.js'
import { noteElsewhere } from '../call/elsewhere.js'
import { noteIfLeftOut, upgradingIfForced } from '../call/forcing.js'
import type { DataFlags } from '../call/options.js'
import { stopSignal } from '../call/signals.js'
import { complain, note, report, toJson } from '../print/output.js'
import { checkNoneDamaged } from './repair.js'

export interface MirrorFlags extends DataFlags {
  readonly prefix?: string
  readonly delete?: boolean
  readonly watch?: boolean
  readonly ttl?: number
}

const lookAgainMs = 1_000

/** The node is reached anew for each change, so that a daemon can start and stop beside a watcher. */
export async function importFromFolder(
  dir: string,
  folder: string,
  flags: MirrorFlags & WaitFlags & { readonly force?: boolean },
): Promise<void> {
  const lender: Lender = {
    name: flags.collection,
    lend: (work) =>
      withNode(dir, async (node) => {
        const collection = collectionOver(node, flags.collection)
        await work({
          ...collection,
          batch: (operations) =>
            upgradingIfForced(node, flags, () => collection.batch(operations, { force: flags.force })),
        })
        if (flags.ttl !== undefined) await noteIfLeftOut(node, flags)
        await awaitDelivery(node, flags)
      }),
    mayPass: (error) => hasCode(error, 'NOT_RUNNING', 'CLOSED', 'TIMEOUT', 'FOLDER_IN_USE'),
  }
  // A new node is made first, so that its folder is known for what it is, should it lie in this one.
  if (!holdsNode(dir)) await withNode(dir, async () => {})
  await mirror('import', dir, folder, flags, (options) => new FolderImport(lender, folder, options).run())
}

/** It reads the store's file, so it needs no daemon, and is not disturbed by one. */
export async function exportToFolder(dir: string, folder: string, flags: MirrorFlags): Promise<void> {
  const storeNow = (): number | undefined => statSync(pathsIn(dir).store, { throwIfNoEntry: false })?.ino
  await mirror('export', dir, folder, flags, async (options) => {
    for (;;) {
      // A repair or a restore puts another file in the store's place, which an open reader would never see.
      const [store, replaced] = [storeNow(), new AbortController()]
      const lookout = setInterval(() => (storeNow() ?? store) !== store && replaced.abort(), lookAgainMs)
      try {
        return await withReader(dir, async (reader) => {
          const collection = collectionOver(
            { data: reader.data, status: (asked) => withOverview(dir, (node) => node.status(asked)) },
            flags.collection,
          )
          noteElsewhere(reader, flags.collection, 'keys', 'Pass --collection NAME.')
          const onPass = async (result: MirrorResult): Promise<void> => {
            await options.onPass?.(result)
            if (!flags.watch) checkNoneDamaged(reader, flags.collection, flags.prefix ?? '')
          }
          return withSignals([options.signal, replaced.signal], (signal) =>
            exportFolder(collection, folder, { ...options, onPass, signal }),
          )
        })
      } catch (error) {
        if (!replaced.signal.aborted || options.signal?.aborted) throw error
      } finally {
        clearInterval(lookout)
      }
    }
  })
}

async function mirror(
  direction: MirrorId['direction'],
  dir: string,
  folder: string,
  { collection, prefix = '', delete: deletes, watch, ttl, json }: MirrorFlags,
  run: (options: MirrorOptions) => Promise<MirrorResult>,
): Promise<void> {
  const name = hash('sha256', nameOfMirror({ direction, collection, prefix, folder: resolve(folder) })).slice(0, 24)
  const signal = watch ? stopSignal() : undefined
  const onPass = (result: MirrorResult): Promise<void> => show(direction, result, json)
  try {
    const { failed } = await run({
      prefix,
      delete: deletes,
      ttlMs: ttl,
      watch,
      signal,
      onPass,
      stateFile: join(dir, `mirror-${name}.json`),
    })
    if (failed.length > 0) process.exitCode = 1
  } catch (error) {
    if (!signal?.aborted || error !== signal.reason) throw error
  }
}

function show(direction: MirrorId['direction'], result: MirrorResult, json: boolean | undefined): Promise<void> {
  const { written, unchanged, deleted, skipped, failed } = result
  for (const { key, reason } of skipped) note(`note: skipped ${toJson(key)}: ${reason}.`)
  for (const { key, reason } of failed)
    complain(`Cannot ${direction}${key === '' ? '' : ` ${toJson(key)}`}: ${reason}.`)
  const counts = Object.entries({ written, 'already there': unchanged, ...(deleted > 0 && { deleted }) })
  const parts = counts.map(([what, count]) => `${count.toLocaleString('en-US')} ${what}`).join(', ')
  return report(
    json,
    result,
    () => `${direction === 'import' ? 'Imported' : 'Exported'} ${counted(written + unchanged, 'file')}: ${parts}.`,
  )
}
