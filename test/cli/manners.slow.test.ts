import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { createProgram } from '../../src/cli/program.js'
import { openNode } from '../support/nodes.js'
import { CliNode, main, scratch } from '../support/processes.js'

const environment = (node, more = {}) => ({
  ...process.env,
  PEELSYNC_DIR: node.dir,
  P: `${process.execPath} ${main}`,
  TERM: 'xterm',
  NO_COLOR: '',
  ...more,
})
const shell = (node, line) => promisify(execFile)('bash', ['-o', 'pipefail', '-c', line], { env: environment(node) })

/** What a terminal would be sent, by way of util-linux's `script`. */
async function onTerminal(node, line, env = {}) {
  return (await promisify(execFile)('script', ['-qc', line, '/dev/null'], { env: environment(node, env) })).stdout
}

test('the help of every command has examples', () => {
  const leaves = (command) => (command.commands.length === 0 ? [command] : command.commands.flatMap(leaves))
  for (const command of leaves(createProgram())) {
    let help = ''
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
    expect(help).toMatch(new RegExp(`Examples:\\n(?:.*\\n)? +peelsync .*${command.name()}`))
  }
})

test('pipes get exact bytes and no noise, and commands can be piped into each other', async () => {
  const node = new CliNode()
  await node.import(Object.fromEntries(Array.from({ length: 20_000 }, (_, i) => [`key/${i}`, 'value'])))
  expect(await shell(node, '$P list | head -1; $P export | head -c 7')).toMatchObject({
    stdout: 'key/0\n{"key":',
    stderr: '',
  })

  const binary = Buffer.from([0, 255, 10, 27])
  await node.run(['put', 'binary'], { input: binary })
  await shell(node, '$P export | $P import - --collection copy')
  expect((await node.try(['get', 'binary', '--collection', 'copy'])).bytes).toEqual(binary)
  await Promise.all(Array.from({ length: 4 }, (_, i) => node.run(['put', `together/${i}`, 'v'])))
  expect(await node.json(['list', '--prefix', 'together/'])).toHaveLength(4)
})

test('reads and status work while a program has the folder open', async () => {
  const library = await openNode()
  await library.collection().put('k', 'v')
  const node = new CliNode({}, library.dir)
  expect(await node.run(['get', 'k'])).toBe('v')
  expect((await node.json(['status'])).collections.default.keys).toBe(1)
})

test.runIf(process.platform === 'linux')(
  'a terminal gets no control character from a key, and no colour under NO_COLOR',
  async () => {
    const node = new CliNode()
    const nasty = 'a\u001b[2J\u009b\u202e\r'
    await node.import({ [nasty]: 'one', plain: 'text' }, '--baseline')
    await node.import({ [nasty]: nasty }, '--baseline')
    await node.run(['put', '--collection', nasty, 'k', 'v'])

    const all = '$P list; $P list --json; $P conflicts; $P export; $P status; $P get --escaped "\\u001b"; $P get plain'
    const shown = await onTerminal(node, all, { NO_COLOR: '1' })
    expect(shown.replaceAll('\r\n', '')).not.toMatch(/[\p{Cc}\u202e]/u)
    expect(shown).toContain('a\\u001b[2J\\u009b\\u202e\\u000d\r\n')
    expect(shown).toMatch(/\r\ntext\r\n$/)
    expect(await onTerminal(node, '$P status')).toContain('\u001b[33mnot running')
  },
)

test.runIf(process.platform === 'linux')(
  'a long import or sync shows its rate and time left, on a terminal only',
  async () => {
    const hub = await new CliNode().start()
    const node = new CliNode()
    const noise = () => Buffer.from(crypto.getRandomValues(new Uint8Array(750))).toString('base64')
    await Promise.all([
      hub.import(Object.fromEntries(Array.from({ length: 300 }, (_, i) => [`k${i}`, noise()]))),
      hub.invite().then((ticket) => node.run(['join', ticket])),
    ])
    expect(await onTerminal(node, '$P sync', { PEELSYNC_DOWNLOAD_LIMIT: '128KB' })).toMatch(
      /Syncing .*%.* records\/s, .* left[^]*In sync with 1 peer/,
    )

    const file = join(scratch(), 'row')
    writeFileSync(file, `${JSON.stringify({ key: 'k', value: noise().repeat(100) })}\n`)
    // The input trickles in, so the import is long on any machine.
    const slowImport = `for i in $(seq 25); do cat ${file}; sleep 0.05; done | $P import -`
    expect(await onTerminal(node, slowImport)).toMatch(/Checking .*B\/s/)
    expect((await shell(node, slowImport)).stderr).toBe('')
  },
)
