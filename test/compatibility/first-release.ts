// The first release itself, built once from this repository's history with the dependencies that it had locked.
import { execFile } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../support/processes.js'

const commit = '6af78ad8c7ee4aa3bf998a407e0ec43ee2f7ab6a'
const cache = join(root, 'node_modules/.cache/peelsync')
const home = join(cache, commit)

export const buildTimeoutMs = 900_000
/** The `program` of a `CliNode` that runs the first release. */
export const firstProgram = join(home, 'dist/cli/main.js')

/** What npm passes to the scripts that it runs would tie the install to this checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
)
const run = (cwd: string, command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd, env })

export async function buildFirstRelease() {
  if (existsSync(firstProgram)) return
  await run(root, 'git', 'cat-file', '-e', `${commit}^{commit}`).catch((cause) => {
    const wayOut = 'Run them in a full clone, or run "git fetch --unshallow".'
    throw new Error(`These tests build the first release from commit ${commit}, which is not here. ${wayOut}`, {
      cause,
    })
  })
  mkdirSync(cache, { recursive: true })
  // It gets its name last, so neither a build that was cut short nor one beside this is taken for finished.
  const draft = mkdtempSync(join(cache, 'draft-'))
  try {
    await run(root, 'git', 'archive', '--output', join(draft, 'source.tar'), commit)
    await run(draft, 'tar', '-xf', 'source.tar')
    await run(draft, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error')
    await run(draft, process.execPath, 'scripts/setup.mjs')
    renameSync(draft, home)
  } catch (error) {
    if (!existsSync(firstProgram)) throw error
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
}
