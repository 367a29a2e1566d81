import { type Command, Option } from 'commander'
import { withWaitOptions } from '../call/delivery.js'
import {
  collectionOption,
  define,
  dirOf,
  forceOption,
  jsonOption,
  positiveInteger,
  prefixOption,
  repeated,
} from '../call/options.js'
import type { ExportFlags } from './exporting.js'
import type { ImportFlags } from './importing.js'

export function addFileCommands(program: Command): void {
  const examples = [
    'peelsync import records.jsonl',
    'peelsync import devices.csv --key serial',
    'peelsync import --baseline - < catalogue.jsonl',
  ]
  withWaitOptions(
    define(program, 'import <file>', 'load JSON Lines, JSON, CSV or TSV; - is standard input', ...examples),
  )
    .addOption(collectionOption())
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
    .addOption(forceOption())
    .addOption(jsonOption())
    .action(async (file: string, flags: ImportFlags, command: Command) =>
      (await import('./importing.js')).importFile(dirOf(command), file, flags),
    )

  define(
    program,
    'export',
    'print keys and values in key order',
    'peelsync export > records.jsonl',
    'peelsync export --format csv --prefix roof/',
  )
    .addOption(collectionOption())
    .addOption(prefixOption())
    .addOption(
      new Option('--format <format>', 'jsonl is exact; csv is safe in a spreadsheet')
        .choices(['jsonl', 'csv'])
        .default('jsonl'),
    )
    .action(async (flags: ExportFlags, command: Command) =>
      (await import('./exporting.js')).exportAll(dirOf(command), flags),
    )
}
