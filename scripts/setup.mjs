// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a fresh clone.
// Plain JavaScript with no imports from packages: it runs before anything is installed.
import { spawnSync } from 'node:child_process'
import { chmodSync, copyFileSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const at = (...parts) => join(root, ...parts)
const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0)

function run(command, args, env = process.env) {
  // Standard output belongs to the command that follows.
  const { status } = spawnSync(command, args, { cwd: root, env, stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

function install() {
  console.error('Installing dependencies…')
  // A global install of this package passes its own settings down, and they would send ours to the global folder.
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location|prefix)$/i.test(name))
  const args = ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error']
  const npm = process.env.npm_execpath
  if (npm?.endsWith('npm-cli.js')) run(process.execPath, [npm, ...args], Object.fromEntries(inherited))
  else run('npm', args, Object.fromEntries(inherited))
}

function build() {
  console.error('Building…')
  rmSync(at('dist'), { recursive: true, force: true })
  run(process.execPath, [at('scripts/generate.mjs')])
  run(process.execPath, [compiler])
  buildPage()
  if (existsSync(at('dist/cli/main.js'))) chmodSync(at('dist/cli/main.js'), 0o755)
  writeFileSync(stamp, '')
}

/** The status page runs in a browser, so it is compiled apart, with the DOM's types in place of Node's. */
function buildPage() {
  run(process.execPath, [compiler, '-p', at('src/api/page')])
  const assets = readdirSync(at('src/api/page')).filter((name) => /\.(html|css|svg)$/.test(name))
  for (const name of assets) copyFileSync(at('src/api/page', name), at('dist/api/page', name))
}

const compiler = at('node_modules/typescript/bin/tsc')
const stamp = at('dist/.built')
const installedAt = changedAt(at('node_modules/.package-lock.json'))
const calledByInstall = process.env.npm_lifecycle_event === 'prepare'
if (!existsSync(compiler) || (!calledByInstall && installedAt < changedAt(at('package-lock.json')))) install()

const sources = readdirSync(at('src'), { recursive: true }).map((name) => at('src', name))
if ([at('tsconfig.json'), ...sources].some((path) => changedAt(path) > changedAt(stamp))) build()
