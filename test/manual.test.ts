// Runs the manual's examples as a reader would type them. A page's `sh` blocks are one session; each `js` block is a program.
import { execFile } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { findDaemon } from '../src/api/client/daemon-file.js'
import { createProgram } from '../src/cli/program.js'
import { main, root, scratch, until } from './support/processes.js'

const runPages = [
  'README.md',
  ...['commands', 'library', 'http', 'configuration', 'fleet', 'security'].map((name) => `docs/${name}.md`),
]
const allPages = [
  'README.md',
  ...readdirSync(join(root, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
]
const read = (page: string) => readFileSync(join(root, page), 'utf8')
const blocksOf = (page: string, language: string) =>
  Array.from(read(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')), ([, code]) => code)

function installedFolder() {
  const dir = scratch()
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

test.each(runPages)('the examples of %s run', async (page) => {
  const dir = installedFolder()
  const [session, programs] = [blocksOf(page, 'sh').join('\n'), blocksOf(page, 'js')]
  expect([session, ...programs].join()).toContain('prints')
  await expectToPrint(dir, session, 'bash', ['-e', '-o', 'pipefail', '-c'])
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
  const page = read('docs/commands.md')
  const names = createProgram().commands.map((command) => command.name())
  expect(names.filter((name) => !page.includes(`\`${name}`) && !page.includes(`peelsync ${name}`))).toEqual([])
})
