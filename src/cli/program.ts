import { Command } from 'commander'
import { addHelpFlags } from './call/help-flags.js'
import { examples } from './call/options.js'
import { addAdminCommands } from './commands/admitting.js'
import { addClusterCommands } from './commands/cluster.js'
import { addCompletionCommand } from './commands/completion.js'
import { addDaemonCommands } from './commands/daemon.js'
import { addDataCommands } from './commands/data.js'
import { addFileCommands } from './commands/files.js'
import { addForgettingCommands } from './commands/forgetting.js'
import { addJoinCommands } from './commands/joining.js'
import { addMembersCommand } from './commands/members.js'
import { addRepairCommands } from './commands/repair.js'
import { addSyncCommands } from './commands/sync.js'
import { printable } from './print/output.js'

const bulkCommands = new Set(['start', 'sync', 'join', 'import', 'export', 'verify', 'restore'])

/** Only describes the commands. Each loads what it needs when it runs, so that `get` never pays for libp2p. */
export function createProgram(args: readonly string[] = []): Command {
  const program = new Command('peelsync')
    .description('Keeps a key-value store in sync between peers, at a cost that follows the difference.')
    .option('--dir <folder>', "the data folder (default: PEELSYNC_DIR, else the platform's place for data)")
    .exitOverride()
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(text.split('\n').map(printable).join('\n')) })
    .showHelpAfterError('Add --help to see how it is used.')
  program.hook('preAction', async (_program, command) => {
    if (bulkCommands.has(command.name())) (await import('./call/heap.js')).tuneHeap()
  })
  examples(program, 'peelsync start', 'peelsync invite', 'peelsync join TICKET', 'peelsync put roof/temperature 21.5')
  addDaemonCommands(program.commandsGroup('Running a node:'))
  addDataCommands(program.commandsGroup('Data:'))
  addFileCommands(program)
  addForgettingCommands(program.commandsGroup('Forgetting:'))
  addSyncCommands(program.commandsGroup('Syncing:'))
  addAdminCommands(program.commandsGroup('Members:'))
  addMembersCommand(program)
  addJoinCommands(program)
  addRepairCommands(program.commandsGroup('Checks and backups:'))
  addClusterCommands(program.commandsGroup('Testing:'))
  addCompletionCommand(program.commandsGroup('The shell:'))
  addHelpFlags(program, args)
  return program
}
