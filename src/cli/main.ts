#!/usr/bin/env node
import { CommanderError } from 'commander'
import { messageOf, PeelsyncError } from '../model/errors.js'
import { checkArguments } from './call/arguments.js'
import { exitCodeOf } from './call/exit-code.js'
import { endOnSignalsAsInit } from './call/signals.js'
import { complain } from './print/output.js'
import { createProgram } from './program.js'

endOnSignalsAsInit()

// A reader that has had enough, as `head` has, is no failure. Every commit is atomic, so stopping anywhere is safe.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') complain(`Cannot write the output: ${error.message}.`)
  process.exit(error.code === 'EPIPE' ? 0 : 1)
})
// A daemon must outlive whatever was reading its log.
process.stderr.on('error', () => {})

try {
  checkArguments(process.argv)
  await createProgram(process.argv.slice(2)).parseAsync()
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2
  } else {
    complain(error instanceof PeelsyncError ? error.message : `Unexpected failure: ${messageOf(error)}`)
    process.exitCode = exitCodeOf(error)
  }
}
