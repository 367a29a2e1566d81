import { type FileHandle, open } from 'node:fs/promises'
import prettyBytes from 'pretty-bytes'
import { type Entry, type ImportFormat, type StagedImport, stageImport } from '../../formats/import.js'
import { failure, messageOf, PeelsyncError } from '../../model/errors.js'
import { counted } from '../../model/wording.js'
import type { Backend } from '../../node/public/backend.js'
import { checkPattern } from '../../node/public/selection.js'
import type { ImportCounts } from '../../node/public/types.js'
import { withNode } from '../call/access.js'
import { awaitDelivery, type WaitFlags } from '../call/delivery.js'
import { noteIfLeftOut, upgradingIfForced, yieldsToForce } from '../call/forcing.js'
import type { AcrossFlag, DataFlags } from '../call/options.js'
import { note, report } from '../print/output.js'
import { Progress } from '../print/progress.js'

export interface ImportFlags extends DataFlags, AcrossFlag, Omit<WaitFlags, 'collection'> {
  readonly baseline?: boolean
  readonly force?: boolean
  readonly ttl?: number
  /** As often as it was given. The last counts. */
  readonly key?: string[]
  readonly rows?: string
  readonly value?: string
  readonly format?: ImportFormat
  readonly encoding?: string
  readonly delimiter?: string
  readonly headerLine?: number
}

interface Counts extends ImportCounts {
  /** Rows whose lifetime had ended. It is there only for a file that has lifetimes. */
  expired?: number
}

export async function importFile(dir: string, file: string, flags: ImportFlags): Promise<void> {
  const isAcross = flags.collections !== undefined
  if (flags.collections !== undefined) checkPattern(flags.collections)
  const handle = file === '-' ? undefined : await openFile(file)
  let staged: StagedImport | undefined
  try {
    // A node that takes no writes says so before a long file is read. The folder is then let go until it has been.
    await withNode(dir, (node) => checkCouldWrite(node, isAcross ? [] : [flags.collection], flags))
    staged = await stage(dir, file, handle, flags)
    const { rows, keys, repeatedKeys, notes, collections, hasLifetimes } = staged
    if (hasLifetimes && flags.baseline) {
      throw failure('INVALID_FILE', 'The file has lifetimes, which a baseline cannot. Import it without --baseline.')
    }
    for (const remark of notes) note(`note: ${remark}`)
    const batches = staged.batches()
    const counts = await withNode(dir, async (node) => {
      await checkCouldWrite(node, collections, flags)
      const { expired, ...loaded } = await load(node, batches, keys, flags)
      if (hasLifetimes || flags.ttl !== undefined) await noteIfLeftOut(node, flags)
      await awaitDelivery(node, { ...flags, collection: isAcross ? undefined : flags.collection })
      return hasLifetimes ? { ...loaded, expired } : loaded
    })
    await report(flags.json, { rows, keys, repeatedKeys, ...counts, notes }, () => describe(keys, repeatedKeys, counts))
  } finally {
    await staged?.close()
    await handle?.close()
  }
}

/** An upgrade cannot be undone, so a forced one waits until the file has proved good. */
async function checkCouldWrite(node: Backend, names: Iterable<string>, flags: ImportFlags): Promise<void> {
  try {
    for (const name of names) await node.data.load(name, [], false)
  } catch (error) {
    if (!(await yieldsToForce(node, flags, error))) throw error
  }
}

function openFile(file: string): Promise<FileHandle> {
  return open(file).catch((error: NodeJS.ErrnoException) => {
    throw failure(
      'INVALID_FILE',
      error.code === 'ENOENT' ? `There is no file ${file}.` : `Cannot read ${file}: ${messageOf(error)}.`,
    )
  })
}

async function stage(
  dir: string,
  file: string,
  handle: FileHandle | undefined,
  flags: ImportFlags,
): Promise<StagedImport> {
  const { format, encoding, delimiter, headerLine, key: keys = [], value: valueField, rows: rowsPath } = flags
  const keyField = keys.at(-1)
  if (keys.length > 1) note(`note: only the last --key counts (--key ${keys.join(',')} makes a key of them all)`)
  const size = (await handle?.stat())?.size ?? 0
  const source = handle?.createReadStream({ autoClose: false, highWaterMark: 256 * 1024 }) ?? process.stdin
  const progress = new Progress('Checking', prettyBytes)
  const onProgress = (bytes: number): void => progress.update(bytes, size)
  // The data folder is on disk, where the system's temporary folder may be memory.
  const options = {
    format,
    encoding,
    delimiter,
    headerLine,
    keyField,
    valueField,
    rowsPath,
    collections: flags.collections,
    fileName: file,
    spoolDir: dir,
    onProgress,
  }
  return stageImport(source, options).finally(() => progress.stop())
}

async function load(
  node: Backend,
  batches: ReturnType<StagedImport['batches']>,
  keys: number,
  flags: ImportFlags,
): Promise<Counts> {
  const counts: ImportCounts = { written: 0, unchanged: 0, leftAlone: 0, conflicts: 0 }
  const progress = new Progress('Writing', (count) => counted(count, 'key'))
  let [done, expired] = [0, 0]
  try {
    for await (const batch of batches) {
      const living = withLifetimes(batch, flags.ttl)
      expired += batch.length - living.length
      const added = await upgradingIfForced(node, flags, () =>
        node.data.load(batch[0].collection ?? flags.collection, living, flags.baseline ?? false, {
          force: flags.force,
        }),
      )
      for (const name of Object.keys(counts) as (keyof ImportCounts)[]) counts[name] += added[name]
      progress.update((done += batch.length), keys)
    }
    return { ...counts, expired }
  } catch (error) {
    if (done === 0 || !(error instanceof PeelsyncError)) throw error
    throw failure(
      error.code,
      `${error.message}\n${counted(done, 'key')} of the file got in before that. Import it again for the rest.`,
      error,
    )
  } finally {
    progress.stop()
  }
}

/** What is left of each lifetime is taken just before its write, however long the import runs. */
function withLifetimes(batch: Entry[], ttlMs: number | undefined): (Entry & { ttlMs?: number })[] {
  if (ttlMs === undefined && batch.every(({ expiresAt }) => expiresAt === undefined)) return batch
  const nowMs = Date.now()
  return batch
    .filter(({ expiresAt = Infinity }) => expiresAt > nowMs)
    .map(({ key, value, expiresAt }) => ({ key, value, ttlMs: expiresAt === undefined ? ttlMs : expiresAt - nowMs }))
}

function describe(
  keys: number,
  repeatedKeys: number,
  { written, unchanged, leftAlone, conflicts, expired = 0 }: Counts,
): string[] {
  const number = (count: number): string => count.toLocaleString('en-US')
  return [
    `Imported ${counted(keys - expired, 'key')}: ${number(written)} written, ${number(unchanged)} already there.`,
    ...(repeatedKeys > 0 ? [`${counted(repeatedKeys, 'row')} repeated a key; the last row of each key was used.`] : []),
    ...(expired > 0 ? [`Skipped ${counted(expired, 'key')} whose lifetime had ended.`] : []),
    ...(leftAlone > 0 ? [`Left ${counted(leftAlone, 'key')} alone that a write has changed.`] : []),
    ...(conflicts > 0
      ? [`Put ${counted(conflicts, 'key')} in conflict with another baseline. "peelsync conflicts" shows both.`]
      : []),
  ]
}
