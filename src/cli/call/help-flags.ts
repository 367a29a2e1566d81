// A key or value can look like -V or -h. Obeying it would exit 0 with nothing done, so each counts only where it is
// all that was asked.
import type { Command } from 'commander'
import { releaseNumber } from '../../node/system/release.js'

const dashHint = 'Put -- before an argument that starts with a dash.'

/** Call it once the program has all its commands. */
export function addHelpFlags(program: Command, args: readonly string[]): void {
  const word = args.find((argument, i) => !argument.startsWith('-') && args[i - 1] !== '--dir')
  const command = program.commands.find((one) => [one.name(), ...one.aliases()].includes(word ?? ''))
  if (command === undefined) program.version(releaseNumber())
  else if (takesArguments(command)) command.showHelpAfterError(`${dashHint} --help alone shows how it is used.`)

  program.addHelpText('beforeAll', ({ command: asked }) => {
    const others = asked.args.filter((argument) => argument !== '-h' && argument !== '--help')
    if (takesArguments(asked) && others.length > 0)
      asked.error('error: -h and --help take no arguments. Nothing was done.')
    return ''
  })
}

function takesArguments(command: Command): boolean {
  return command.registeredArguments.length > 0
}
