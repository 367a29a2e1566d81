// Runs the manual's examples as a reader would type them. A page's `sh` blocks are one script; each `js` block is a program.
import { execFile } from 'node:child_process'
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test, type TestContext } from 'vitest'
import { findDaemon } from '../src/api/client/daemon-file.js'
import { createProgram } from '../src/cli/program.js'
import { main, root, until } from './support/processes.js'

const allPages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
]
const read = (page: string) => readFileSync(join(root, page), 'utf8')
const blocksOf = (page: string, language: string) =>
  Array.from(read(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')), ([, code]) => code)

/** test/filters/docs.test.ts and the tests in test/cluster run the examples of these. */
const runElsewhere = ['docs/reference/filters.md', 'docs/guides/test-clusters.md']
const runPages = allPages.filter((page) => !runElsewhere.includes(page) && /^```(sh|js)$/m.test(read(page)))

/** Pages run side by side, so each must clean up through its own test's context. */
function installedFolder({ onTestFinished }: TestContext) {
  const dir = mkdtempSync(join(tmpdir(), 'peelsync-test-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  mkdirSync(join(dir, 'node_modules'))
  symlinkSync(root, join(dir, 'node_modules/peelsync'))
  for (const name of ['libp2p', '@libp2p', '@chainsafe'])
    symlinkSync(join(root, 'node_modules', name), join(dir, 'node_modules', name))
  writeFileSync(join(dir, 'peelsync'), `#!/bin/sh\nexec "${process.execPath}" "${main}" "$@"\n`, { mode: 0o755 })
  onTestFinished(async () => {
    const daemons = () => readdirSync(dir).flatMap((name) => findDaemon(join(dir, name)) ?? [])
    for (const { pid } of daemons()) process.kill(pid, 'SIGKILL')
    await until(() => expect(daemons()).toEqual([]))
  })
  return dir
}

async function expectToPrint(dir: string, code: string, command: string, args: string[]) {
  const env = {
    ...process.env,
    PATH: `${dir}:${process.env.PATH}`,
    PEELSYNC_DIR: join(dir, 'default'),
    no_proxy: '127.0.0.1',
  }
  let { stdout } = await promisify(execFile)(command, [...args, code], { cwd: dir, env })
  for (const [, expected] of code.matchAll(/(?:#|\/\/) prints (.*)$/gm)) {
    expect(stdout).toContain(expected)
    stdout = stdout.slice(stdout.indexOf(expected) + expected.length)
  }
}

test.concurrent.for(runPages)('the examples of %s run', async (page, context) => {
  const dir = installedFolder(context)
  const [script, programs] = [blocksOf(page, 'sh').join('\n'), blocksOf(page, 'js')]
  expect([script, ...programs].join()).toContain('prints')
  await expectToPrint(dir, script, 'bash', ['-e', '-o', 'pipefail', '-c'])
  for (const program of programs) await expectToPrint(dir, program, process.execPath, ['--input-type=module', '-e'])
})

test('every link between pages leads to a file and a heading, and the README lists every page', () => {
  const anchorsOf = (text: string) =>
    Array.from(text.matchAll(/^#+ (.*)$/gm), ([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = allPages.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]*))?\)/g)).flatMap(([link, file, anchor]) => {
      const target = file === '' ? page : join(dirname(page), file)
      const leads = existsSync(join(root, target)) && (anchor === undefined || anchorsOf(read(target)).includes(anchor))
      return leads ? [] : `${page}: ${link}`
    }),
  )
  expect(broken).toEqual([])
  expect(allPages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([])
})

test('the page of commands names every command', () => {
  const page = read('docs/reference/commands.md')
  const names = createProgram().commands.map((command) => command.name())
  expect(names.filter((name) => !page.includes(`\`${name}`) && !page.includes(`peelsync ${name}`))).toEqual([])
})
