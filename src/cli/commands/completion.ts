// The scripts are made from the commands themselves, so they cannot fall behind, and pressing Tab starts no process.
import { Argument, type Command, type Option } from 'commander'
import { define } from '../call/options.js'
import { write } from '../print/output.js'

/** A command, with each way to spell the words that lead to it. */
interface Place {
  readonly paths: readonly string[]
  readonly words: readonly string[]
  readonly options: readonly Option[]
}

const scripts = { bash: bashScript, zsh: zshScript, fish: fishScript }

export function addCompletionCommand(program: Command): void {
  const examples = [
    'source <(peelsync completion bash)',
    'peelsync completion fish > ~/.config/fish/completions/peelsync.fish',
  ]
  define(program, 'completion', 'print a script that completes commands and flags in a shell', ...examples)
    .addArgument(new Argument('<shell>').choices(Object.keys(scripts)))
    .action((shell: keyof typeof scripts) => write(scripts[shell](placesIn(program, ['peelsync'], []))))
}

function placesIn(command: Command, paths: readonly string[], inherited: readonly Option[]): Place[] {
  const choices = command.registeredArguments.flatMap((argument) => argument.argChoices ?? [])
  const options = [...inherited, ...command.options]
  const below = command.commands.flatMap((one) => {
    const longer = paths.flatMap((path) => [one.name(), ...one.aliases()].map((word) => `${path}/${word}`))
    return placesIn(one, longer, options)
  })
  return [{ paths, words: [...command.commands.map((one) => one.name()), ...choices], options }, ...below]
}

function flagsOf({ options }: Place): string[] {
  return [...options.flatMap(({ long }) => long ?? []), '--help']
}

/** Where a word is followed by a value, nothing but that flag's choices or a file is offered. Bash makes a word of "=". */
function bashScript(places: readonly Place[]): string {
  const offers = places.flatMap((place) => {
    const after = (flag: string): string => place.paths.map((path) => `${path}:${flag}`).join('|')
    const valued = place.options.filter(({ required }) => required)
    return [
      ...valued.map(({ long = '', argChoices = [] }) => `    ${after(long)}) offers='${argChoices.join(' ')}' ;;`),
      `    ${after('*')}) offers='${place.words.join(' ')}' flags='${flagsOf(place).join(' ')}' ;;`,
    ]
  })
  return `_peelsync() {
  local at=peelsync offers= flags= last= i current=\${COMP_WORDS[COMP_CWORD]}
  [[ $current == '=' ]] && current=
  for ((i = 1; i < COMP_CWORD; i++)); do
    [[ \${COMP_WORDS[i]} == '=' ]] && continue
    [[ $last == --dir ]] || case $at/\${COMP_WORDS[i]} in
      ${places.flatMap(({ paths }) => paths).join('|')}) at=$at/\${COMP_WORDS[i]} ;;
    esac
    last=\${COMP_WORDS[i]}
  done
  case $at:$last in
${offers.join('\n')}
  esac
  [[ $current == -* ]] && offers=$flags
  COMPREPLY=($(compgen -W "$offers" -- "$current"))
}
complete -o default -F _peelsync peelsync
`
}

function zshScript(places: readonly Place[]): string {
  return `(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
autoload -Uz bashcompinit && bashcompinit
${bashScript(places)}`
}

function fishScript(places: readonly Place[]): string {
  const quote = (text: string): string => `'${text.replaceAll(/['\\]/g, '\\$&')}'`
  const lines = places.flatMap(({ paths, words, options }) => {
    const start = `complete -c peelsync -n '__peelsync_is_at ${paths.join(' ')}'`
    const flags = options.map(({ long = '', required, argChoices, description }) => {
      const value = argChoices === undefined ? (required ? ' -r' : '') : ` -x -a '${argChoices.join(' ')}'`
      return `${start} -l ${long.slice(2)}${value} -d ${quote(description)}`
    })
    return words.length === 0 ? flags : [`${start} -f -a '${words.join(' ')}'`, ...flags]
  })
  return `function __peelsync_is_at
  set -l at peelsync
  set -l last ''
  for word in (commandline -opc)[2..]
    if test "$last" != --dir; and contains -- $at/$word ${places.flatMap(({ paths }) => paths).join(' ')}
      set at $at/$word
    end
    set last $word
  end
  contains -- $at $argv
end
${lines.join('\n')}
`
}
