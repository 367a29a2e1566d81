import { type Command, InvalidArgumentError, Option } from 'commander'
import { collectionOption, define, dirOf, escapedOption, forceOption, jsonOption, lifetime } from '../call/options.js'
import type { DroppedFlags } from './dropped.js'
import type { RetainFlags } from './retaining.js'

export function addForgettingCommands(program: Command): void {
  define(
    program,
    'retain [pattern]',
    "show the cluster's policy on how long data is kept, or, on an admin, set it",
    'peelsync retain',
    "peelsync retain '*' --keep-deletes 30d",
    "peelsync retain 'readings/*' --max-age 1y",
    "peelsync retain '*' --close pump-17",
  )
    .option('--keep-deletes <time>', 'how long a tombstone stays, or "forever"', period)
    .option('--max-age <time>', 'how long a value stays, or "forever"', period)
    .addOption(
      new Option(
        '--close <member>',
        'declare that nothing is missing of what this member, or writer id, wrote',
      ).conflicts(['keepDeletes', 'maxAge', 'force']),
    )
    .addOption(forceOption())
    .addOption(jsonOption())
    .action(async (pattern: string | undefined, flags: RetainFlags, command: Command) =>
      (await import('./retaining.js')).retain(dirOf(command), pattern, flags),
    )

  define(
    program,
    'dropped',
    "list the values that this node removed on a peer's word, and still keeps aside",
    'peelsync dropped',
    'peelsync dropped --restore roof/temperature --collection sensors',
  )
    .addOption(collectionOption())
    .addOption(new Option('--get <key>', 'print its value as it is').conflicts(['restore', 'clear']))
    .addOption(new Option('--restore <key>', 'write its value anew, unless the key has one by now').conflicts('clear'))
    .addOption(new Option('--clear', 'remove them all, of every collection, for good').conflicts('collection'))
    .addOption(escapedOption())
    .addOption(jsonOption())
    .action(async (flags: DroppedFlags, command: Command) => {
      const listsAll = command.getOptionValueSource('collection') === 'default'
      await (await import('./dropped.js')).dropped(dirOf(command), flags, listsAll)
    })
}

function period(text: string): number | 'forever' {
  if (text.trim().toLowerCase() === 'forever') return 'forever'
  // Taken as seconds, a "30" that was meant as days would destroy data on every node.
  if (/^[\d.\s]+$/.test(text)) throw new InvalidArgumentError('Give a unit too, as in 30s, 12h or 30d, or "forever".')
  const ms = lifetime(text)
  if (ms < 1000) throw new InvalidArgumentError('The shortest is 1s.')
  return ms
}
