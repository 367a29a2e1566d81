import { type FileHandle, open } from 'node:fs/promises'
import prettyBytes from 'pretty-bytes'
import { type ImportFormat, type StagedImport, stageImport } from '../../formats/import.js'
import { failure, messageOf, PeelsyncError } from '../../model/errors.js'
import { counted } from '../../model/wording.js'
import type { Backend } from '../../node/public/backend.js'
import type { ImportCounts } from '../../node/public/types.js'
import { withNode } from '../call/access.js'
import { awaitDelivery, type WaitFlags } from '../call/delivery.js'
import { upgradingIfForced, yieldsToForce } from '../call/forcing.js'
import type { DataFlags } from '../call/options.js'
import { note, report } from '../print/output.js'
import { Progress } from '../print/progress.js'

export interface ImportFlags extends DataFlags, WaitFlags {
  readonly baseline?: boolean
  readonly force?: boolean
  /** As often as it was given. The last counts. */
  readonly key?: string[]
  readonly rows?: string
  readonly value?: string
  readonly format?: ImportFormat
  readonly encoding?: string
  readonly delimiter?: string
  readonly headerLine?: number
}

export async function importFile(dir: string, file: string, flags: ImportFlags): Promise<void> {
  const handle = file === '-' ? undefined : await openFile(file)
  let staged: StagedImport | undefined
  try {
    // A node that takes no writes says so before a long file is read. The folder is then let go until it has been.
    await withNode(dir, (node) => checkCouldWrite(node, flags))
    staged = await stage(dir, file, handle, flags)
    const { rows, keys, repeatedKeys, notes } = staged
    for (const remark of notes) note(`note: ${remark}`)
    const batches = staged.batches()
    const counts = await withNode(dir, async (node) => {
      const loaded = await load(node, batches, keys, flags)
      await awaitDelivery(node, flags)
      return loaded
    })
    await report(flags.json, { rows, keys, repeatedKeys, ...counts, notes }, () => describe(keys, repeatedKeys, counts))
  } finally {
    await staged?.close()
    await handle?.close()
  }
}

/** An upgrade cannot be undone, so a forced one waits until the file has proved good. */
async function checkCouldWrite(node: Backend, flags: ImportFlags): Promise<void> {
  try {
    await node.data.load(flags.collection, [], false)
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
): Promise<ImportCounts> {
  const counts: ImportCounts = { written: 0, unchanged: 0, leftAlone: 0, conflicts: 0 }
  const progress = new Progress('Writing', (count) => counted(count, 'key'))
  let done = 0
  try {
    for await (const batch of batches) {
      const added = await upgradingIfForced(node, flags, () =>
        node.data.load(flags.collection, batch, flags.baseline ?? false),
      )
      for (const name of Object.keys(counts) as (keyof ImportCounts)[]) counts[name] += added[name]
      progress.update((done += batch.length), keys)
    }
    return counts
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

function describe(
  keys: number,
  repeatedKeys: number,
  { written, unchanged, leftAlone, conflicts }: ImportCounts,
): string[] {
  const number = (count: number): string => count.toLocaleString('en-US')
  return [
    `Imported ${counted(keys, 'key')}: ${number(written)} written, ${number(unchanged)} already there.`,
    ...(repeatedKeys > 0 ? [`${counted(repeatedKeys, 'row')} repeated a key; the last row of each key was used.`] : []),
    ...(leftAlone > 0 ? [`Left ${counted(leftAlone, 'key')} alone that a write has changed.`] : []),
    ...(conflicts > 0
      ? [`Put ${counted(conflicts, 'key')} in conflict with another baseline. "peelsync conflicts" shows both.`]
      : []),
  ]
}
