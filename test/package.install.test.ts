// Installs the package as users would, outside the checkout, from the last commit. It needs the package registry.
import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { root, scratch } from './support/processes.js'

const timeout = 600_000
const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'))
const manifest = readJson(root, 'package.json')
const node24 = `node-${process.platform}-${process.arch}`
// What npm passes to the scripts that it runs would tie these installs to this checkout, and to this npm.
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|execpath|node_execpath|config_(local_prefix|user_agent))/.test(name),
  ),
)
let env = inherited
const run = (cwd: string, command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd, env })
const npm = (cwd: string, ...args: string[]) => run(cwd, 'npm', '--loglevel=error', '--no-audit', '--no-fund', ...args)

const tools = mkdtempSync(join(tmpdir(), 'peelsync-tools-'))
afterAll(() => rmSync(tools, { recursive: true, force: true }))
beforeAll(async () => {
  writeFileSync(join(tools, 'package.json'), '{}')
  await npm(tools, 'install', `${node24}@24`, ...[10, 11, 12].map((major) => `npm${major}@npm:npm@${major}`))
}, timeout)

/** Puts one npm and one Node first on the PATH, until the function that it returns is called. */
function useTools(npmMajor: number, node: string) {
  const bin = mkdtempSync(join(tools, 'bin-'))
  symlinkSync(node, join(bin, 'node'))
  symlinkSync(join(tools, `node_modules/npm${npmMajor}/bin/npm-cli.js`), join(bin, 'npm'))
  env = { ...inherited, PATH: `${bin}${delimiter}${inherited.PATH}` }
  return () => void (env = inherited)
}

function newProject() {
  const dir = scratch()
  writeFileSync(join(dir, 'package.json'), JSON.stringify({ name: 'consumer', private: true, type: 'module' }))
  return dir
}

/** Each package below `dir` has a version that the lock file names. Those of types alone hold no code. */
function expectTestedVersions(dir: string) {
  const nameIn = (path: string) => path.split('node_modules/').at(-1)
  const locked = Object.entries<{ version: string }>(readJson(root, 'package-lock.json').packages)
  const tested = new Set(locked.map(([path, { version }]) => `${nameIn(path)}@${version}`))
  const installed = readdirSync(dir, { recursive: true, encoding: 'utf8' })
    .filter((path) => /(^|\/)node_modules\/(@[^/]+\/)?[^/]+\/package\.json$/.test(path))
    .map((path) => `${nameIn(path.replace('/package.json', ''))}@${readJson(dir, path).version}`)
    .filter((id) => !/^(peelsync|undici-types)@/.test(id))
  expect(installed.length).toBeGreaterThan(Object.keys(manifest.dependencies).length)
  expect(installed.filter((id) => !tested.has(id))).toEqual([])
}

async function expectTwoNodesToSync(command: string[]) {
  const dir = scratch()
  const peelsync = async (...args: string[]) => (await run(dir, command[0], ...command.slice(1), ...args)).stdout.trim()
  await peelsync('--dir', 'a', 'start', '--detach', '--listen', '127.0.0.1:0', '--api', '127.0.0.1:0')
  try {
    await peelsync('--dir', 'a', 'put', 'from', 'a')
    await peelsync('--dir', 'b', 'put', 'to', 'a')
    await peelsync('--dir', 'b', 'join', await peelsync('--dir', 'a', 'invite'))
    expect(JSON.parse(await peelsync('--dir', 'b', 'sync', '--json'))).toMatchObject({
      recordsSent: 1,
      recordsReceived: 1,
    })
    expect(await peelsync('--dir', 'b', 'list')).toBe('from\nto')
    const { api } = JSON.parse(await peelsync('--dir', 'a', 'status', '--json'))
    expect(await (await fetch(api)).text()).toContain('<html')
  } finally {
    await peelsync('--dir', 'a', 'stop')
  }
}

async function expectTypesToResolve(dir: string) {
  const program = `
    import { open, type Status } from 'peelsync'
    import { BloomFilter } from 'peelsync/filters'
    import * as testing from 'peelsync/testing'
    await using node = await open({ dir: 'data' })
    const status: Status = await node.status()
    // @ts-expect-error A key is a string, which shows that the types are really there.
    await node.collection().get(5).catch(() => {})
    // @ts-expect-error A typed collection takes only its type.
    await node.jsonCollection<number>().batch([{ op: 'put', key: 'n', value: 'text' }])
    console.log(status.role, typeof BloomFilter, Object.keys(testing).length > 0)`
  writeFileSync(join(dir, 'use.ts'), program)
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--lib', 'es2023', '--types', 'node']
  await run(dir, join(root, 'node_modules/.bin/tsc'), ...options, 'use.ts').catch((error) => expect.fail(error.stdout))
  expect((await run(dir, 'node', 'use.js')).stdout).toBe('writer function true\n')
}

describe.each([
  { npmMajor: 10, name: 'this Node', node: process.execPath },
  { npmMajor: 11, name: 'this Node', node: process.execPath },
  { npmMajor: 12, name: 'Node 24', node: join(tools, 'node_modules', node24, 'bin/node') },
])('npm $npmMajor on $name', ({ npmMajor, node }) => {
  beforeAll(() => useTools(npmMajor, node))

  test('a fresh clone starts and tests, and its tarball installs the tested versions', { timeout }, async () => {
    const clone = scratch()
    expect((await npm(clone, '--version')).stdout).toMatch(new RegExp(`^${npmMajor}\\.`))
    await run(clone, 'git', 'clone', '--quiet', root, '.')
    expect((await npm(clone, 'start', '--', '--version')).stdout.split('\n')).toContain(manifest.version)
    await npm(clone, 'test', '--', 'test/pinning.test.ts')
    expect((await run(clone, 'git', 'status', '--porcelain')).stdout).toBe('')
    await npm(clone, 'pack')
    const tarball = join(clone, `peelsync-${manifest.version}.tgz`)

    const dir = newProject()
    await npm(dir, 'install', tarball)
    expectTestedVersions(dir)
    await expectTwoNodesToSync([join(dir, 'node_modules/.bin/peelsync')])
    await expectTypesToResolve(dir)
    await expectGlobalInstallToWork(tarball)
  })

  test('from a git URL, into a project and globally', { timeout }, async () => {
    const fromGit = [...(npmMajor >= 12 ? ['--allow-git=all'] : []), `git+file://${root}`]
    const dir = newProject()
    await npm(dir, 'install', ...fromGit)
    expectTestedVersions(dir)
    await expectTwoNodesToSync([join(dir, 'node_modules/.bin/peelsync')])
    await expectTypesToResolve(dir)
    await expectGlobalInstallToWork('--install-links', ...fromGit)
  })
})

async function expectGlobalInstallToWork(...source: string[]) {
  const prefix = join(scratch(), 'global')
  mkdirSync(prefix)
  await npm(prefix, 'install', '--global', '--prefix', prefix, ...source)
  expectTestedVersions(join(prefix, 'lib'))
  await expectTwoNodesToSync([join(prefix, 'bin/peelsync')])
}

test('systemd accepts the unit without a remark', async () => {
  const { stderr } = await run(root, 'systemd-analyze', 'verify', 'config/peelsync.service')
  expect(stderr.split('\n').filter((line) => line.includes('peelsync'))).toEqual([])
})
