import { statSync } from 'node:fs'
import { type Command, Option } from 'commander'
import { failure } from '../../model/errors.js'
import { withWaitOptions } from '../call/delivery.js'
import {
  collectionOption,
  collectionsOption,
  define,
  dirOf,
  endOption,
  forceOption,
  jsonOption,
  positiveInteger,
  prefixOption,
  repeated,
  startOption,
  ttlOption,
} from '../call/options.js'
import type { ExportFlags } from './exporting.js'
import type { ImportFlags } from './importing.js'
import type { MirrorFlags } from './mirroring.js'

/** The flags that a folder takes. Any other is for a file of rows, so that a new one is never silently ignored. */
const forFolders = ['collection', 'prefix', 'delete', 'watch', 'json', 'to', 'wait', 'timeout', 'force', 'ttl']

export function addFileCommands(program: Command): void {
  const examples = [
    'peelsync import records.jsonl',
    'peelsync import devices.csv --key serial',
    'peelsync import --baseline - < catalogue.jsonl',
    'peelsync import ./config --collection config --watch --delete',
  ]
  withWaitOptions(
    define(
      program,
      'import <file>',
      'load JSON Lines, JSON, CSV or TSV, or a folder of files; - is standard input',
      ...examples,
    ),
  )
    .addOption(collectionOption())
    .addOption(collectionsOption('each row names its collection; take those of this pattern'))
    .addOption(ttlOption('values expire after this long, unless their rows say when').conflicts('baseline'))
    .option('--baseline', 'load as common starting data: nodes that load the same file have nothing to exchange')
    .option(
      '--key <field>',
      'the field that holds the key, or several: site,id or {site}:{id} (default: key, else id)',
      repeated,
    )
    .option('--value <field>', 'the field that holds the value (default: the whole row, as JSON)')
    .option('--rows <path>', 'the array of rows inside a JSON wrapper, such as data.items')
    .addOption(
      new Option('--format <format>', 'by default, told from the name and content').choices([
        'jsonl',
        'json',
        'csv',
        'tsv',
      ]),
    )
    .option('--encoding <name>', 'such as windows-1251, gbk or shift_jis (default: detected)')
    .option('--delimiter <character>', 'between CSV cells (default: detected)')
    .option('--header-line <number>', 'the line of the CSV header (default: detected)', positiveInteger)
    .option('--prefix <prefix>', 'for a folder: what stands before each path in its key, such as config/')
    .option('--delete', 'for a folder: delete the keys that it has imported, once their files are gone')
    .addOption(new Option('--watch', 'for a folder: go on importing its changes').conflicts(['wait', 'timeout']))
    .addOption(forceOption())
    .addOption(jsonOption())
    .action(async (file: string, flags: ImportFlags & MirrorFlags, command: Command) => {
      const kind = kindOf(file)
      if (kind === 'folder') {
        refuseFlags(command, (name) => !forFolders.includes(name), `is for a file of rows, and ${file} is a folder`)
        return (await import('./mirroring.js')).importFromFolder(dirOf(command), file, flags)
      }
      const why = kind === 'file' ? `${file} is a file` : `there is no folder ${file}`
      refuseFlags(command, (name) => ['prefix', 'delete', 'watch'].includes(name), `is for a folder, and ${why}`)
      return (await import('./importing.js')).importFile(dirOf(command), file, flags)
    })

  define(
    program,
    'export',
    'print keys and values in key order, or write them to a folder',
    'peelsync export > records.jsonl',
    'peelsync export --format csv --prefix roof/',
    "peelsync export --collections '*' > all.jsonl",
    'peelsync export --collection config --to /etc/app --watch --delete',
  )
    .addOption(collectionOption())
    .addOption(collectionsOption())
    .addOption(prefixOption())
    .addOption(startOption())
    .addOption(endOption())
    .addOption(
      new Option('--format <format>', 'jsonl is exact; csv is safe in a spreadsheet')
        .choices(['jsonl', 'csv'])
        .default('jsonl'),
    )
    .option('--to <folder>', 'write a file for each key, named without the prefix')
    .option('--delete', 'with --to: remove the files that it has written, once their keys are gone')
    .option('--watch', 'with --to: go on writing changes')
    .option('--json', 'with --to: print the result as JSON')
    .action(async (flags: ExportFlags & MirrorFlags & { readonly to?: string }, command: Command) => {
      if (flags.to !== undefined) {
        refuseFlags(command, (name) => !forFolders.includes(name), 'does not go with --to')
        return (await import('./mirroring.js')).exportToFolder(dirOf(command), flags.to, flags)
      }
      refuseFlags(command, (name) => ['delete', 'watch', 'json'].includes(name), 'needs --to FOLDER')
      return (await import('./exporting.js')).exportAll(dirOf(command), flags)
    })
}

function kindOf(path: string): 'file' | 'folder' | undefined {
  try {
    return path !== '-' && statSync(path).isDirectory() ? 'folder' : 'file'
  } catch {
    // Opening it will name the cause.
    return undefined
  }
}

function refuseFlags(command: Command, isWrong: (name: string) => boolean, why: string): void {
  const given = command.options.filter((option) => command.getOptionValueSource(option.attributeName()) === 'cli')
  const wrong = given.find((option) => isWrong(option.attributeName()))
  if (wrong !== undefined) throw failure('INVALID_INPUT', `${wrong.long} ${why}.`)
}
