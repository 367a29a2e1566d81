import { extname } from 'node:path'
import { failure } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { Scope } from '../model/scope.js'
import { decode } from './decode.js'
import { readInput } from './input.js'
import { readJson } from './json/reader.js'
import { badFile, countOf, type Entry, excerpt, type ReadOptions, type Row } from './rows/rows.js'
import { TextWindow } from './rows/text-window.js'
import { byCollection, withCollectionInKey } from './spool/by-collection.js'
import { Sorter } from './spool/sorter.js'

export type { Entry }

const importFormats = ['jsonl', 'json', 'csv', 'tsv'] as const
export type ImportFormat = (typeof importFormats)[number]

export interface ImportOptions {
  format?: ImportFormat
  /** Only its extension is used, as a hint at the format. */
  fileName?: string
  /** A field, several with commas between them, or a template such as `{site}:{id}`. */
  keyField?: string
  valueField?: string
  /** Where the array of rows is inside a JSON wrapper, with dots between the names. */
  rowsPath?: string
  encoding?: string
  delimiter?: string
  /** Counted from 1. */
  headerLine?: number
  /** A pattern. Each row then names its collection, and those of other collections are skipped. */
  collections?: string
  /** Where input too large for memory is sorted. */
  spoolDir: string
  signal?: AbortSignal
  onProgress?: (bytesRead: number) => void
}

export interface StagedImport {
  rows: number
  keys: number
  /** Rows that a later row with the same key replaced: `rows - keys`. */
  repeatedKeys: number
  /** With the option `collections`: those that have rows. */
  collections: ReadonlySet<string>
  hasLifetimes: boolean
  /** What was assumed or skipped, for the user to see. */
  notes: string[]
  /** Distinct keys in UTF-8 byte order. A batch has at most 8,192 entries and 2 MiB, or one larger entry, of one collection. */
  batches(): AsyncIterable<Entry[]>
  close(): Promise<void>
}

/** ".json" is missing on purpose: JSON Lines is often saved under it, so the content decides. */
const formatByExtension = new Map<string, ImportFormat>([
  ['.jsonl', 'jsonl'],
  ['.ndjson', 'jsonl'],
  ['.csv', 'csv'],
  ['.tsv', 'tsv'],
  ['.tab', 'tsv'],
])

const startSampleChars = 1024

/** Reads and checks the whole input before handing any of it out, so that a file with an error changes nothing. */
export async function stageImport(source: AsyncIterable<Uint8Array>, options: ImportOptions): Promise<StagedImport> {
  checkOptions(options)
  const notes: string[] = []
  const text = decode(readInput(source, options), options.encoding, notes)
  const sorter = new Sorter({ spoolDir: options.spoolDir, signal: options.signal })
  try {
    const scope = options.collections === undefined ? undefined : Scope.ofPatterns([options.collections])
    const collections = new Set<string>()
    let [rows, skipped, hasLifetimes] = [0, 0, false]
    for await (const read of readRows(new TextWindow(text), {
      ...options,
      notes,
      readsCollections: scope !== undefined,
    })) {
      const chunk = scope === undefined ? read : rowsWithin(scope, read, collections)
      rows += chunk.length
      skipped += read.length - chunk.length
      hasLifetimes ||= chunk.some(({ expiresAt }) => expiresAt !== undefined)
      await sorter.add(chunk)
    }
    if (skipped > 0)
      notes.push(`skipped ${countOf(skipped, 'row')} of collections outside ${excerpt(options.collections ?? '')}`)
    const keys = await sorter.finish()
    return {
      rows,
      keys,
      repeatedKeys: rows - keys,
      collections,
      hasLifetimes,
      notes,
      batches: () => (scope === undefined ? sorter.batches() : byCollection(sorter.batches())),
      close: () => sorter.close(),
    }
  } catch (error) {
    await sorter.close()
    await text.return(undefined)
    throw error
  }
}

/** Adds the names of their collections to `seen`. */
function rowsWithin(scope: Scope, rows: readonly Row[], seen: Set<string>): Row[] {
  const within = rows.filter(({ collection = '' }) => scope.covers(collection))
  for (const { collection = '' } of within) seen.add(collection)
  if (seen.size > limits.maxCollections) throw badFile(`The rows name more than ${limits.maxCollections} collections.`)
  return within.map(withCollectionInKey)
}

function checkOptions({ format, headerLine }: ImportOptions): void {
  if (format !== undefined && !importFormats.includes(format)) {
    throw failure('INVALID_INPUT', `--format must be one of ${importFormats.join(', ')}, not ${excerpt(format)}.`)
  }
  if (headerLine !== undefined && !(Number.isInteger(headerLine) && headerLine >= 1)) {
    throw failure('INVALID_INPUT', '--header-line must be a line number, counted from 1.')
  }
}

async function* readRows(window: TextWindow, options: ImportOptions & ReadOptions): AsyncGenerator<Row[]> {
  await window.fill(startSampleChars)
  if (window.ended && window.text.trim() === '') return
  const format = options.format ?? guessFormat(window.text, options)
  if (format === 'csv' || format === 'tsv') {
    if (options.rowsPath !== undefined) throw failure('INVALID_INPUT', '--rows is for JSON only, and this is a table.')
    const { readCsv } = await import('./csv/reader.js')
    return yield* readCsv(window, format, options)
  }
  if (hasTableFlags(options)) throw failure('INVALID_INPUT', '--delimiter and --header-line are for CSV and TSV only.')
  yield* readJson(window, format, options)
}

function hasTableFlags({ delimiter, headerLine }: ImportOptions): boolean {
  return delimiter !== undefined || headerLine !== undefined
}

/** Gives `undefined` for JSON whose shape is still to be seen. */
function guessFormat(start: string, options: ImportOptions): ImportFormat | undefined {
  const extension = extname(options.fileName ?? '').toLowerCase()
  const named = formatByExtension.get(extension)
  // `peelsync export > data.csv` writes JSON Lines, and no table's header starts like that.
  if (/^\s*\{"key":/.test(start) && named !== 'jsonl') return undefined
  if (named === 'jsonl' && /^\s*\[/.test(start)) return 'json'
  if (named !== undefined) return named
  const looksLikeJson = extension === '.json' || /^\s*(\{|\[\s*([[\]{"\d]|$)|$)/.test(start)
  return looksLikeJson && !hasTableFlags(options) ? undefined : 'csv'
}
