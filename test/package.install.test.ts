// Installs the package as users would, outside the checkout. It needs the package registry.
import { execFile } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { root, scratch } from './support/processes.js'

const timeout = 600_000
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
// What npm passes to the scripts that it runs would tie these installs to this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
)
const run = (cwd: string, command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd, env })
const npm = (cwd: string, ...args: string[]) => run(cwd, 'npm', ...args, '--loglevel=error', '--no-audit', '--no-fund')

function newProject() {
  const dir = scratch()
  writeFileSync(join(dir, 'package.json'), JSON.stringify({ name: 'consumer', private: true, type: 'module' }))
  return dir
}

async function pack() {
  const dir = scratch()
  await npm(root, 'pack', '--pack-destination', dir)
  return join(dir, `peelsync-${manifest.version}.tgz`)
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
    const node = await open({ dir: 'data' })
    const status: Status = await node.status()
    // @ts-expect-error A key is a string, which shows that the types are really there.
    await node.collection().get(5).catch(() => {})
    await node.close()
    console.log(status.role, typeof BloomFilter, Object.keys(testing).length > 0)`
  writeFileSync(join(dir, 'use.ts'), program)
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node']
  await run(dir, join(root, 'node_modules/.bin/tsc'), ...options, 'use.ts').catch((error) => expect.fail(error.stdout))
  expect((await run(dir, process.execPath, 'use.js')).stdout).toBe('writer function true\n')
}

test('from the tarball, on this Node and on Node 24', { timeout }, async () => {
  const dir = newProject()
  await npm(dir, 'install', await pack())
  await expectTwoNodesToSync([join(dir, 'node_modules/.bin/peelsync')])
  await expectTypesToResolve(dir)

  const runtime = newProject()
  await npm(runtime, 'install', `node-${process.platform}-${process.arch}@24`)
  const node24 = join(runtime, `node_modules/node-${process.platform}-${process.arch}/bin/node`)
  expect((await run(dir, node24, '--version')).stdout).toMatch(/^v24\./)
  await expectTwoNodesToSync([node24, join(dir, 'node_modules/peelsync', manifest.bin.peelsync)])
})

test('from a git URL, into a project and globally', { timeout }, async () => {
  const dir = newProject()
  await npm(dir, 'install', `git+file://${root}`)
  await expectTwoNodesToSync([join(dir, 'node_modules/.bin/peelsync')])
  await expectTypesToResolve(dir)

  const prefix = join(scratch(), 'global')
  mkdirSync(prefix)
  await npm(prefix, 'install', '--global', '--install-links', '--prefix', prefix, `git+file://${root}`)
  await expectTwoNodesToSync([join(prefix, 'bin/peelsync')])
})

test('no lock file names a registry', () => {
  for (const file of ['npm-shrinkwrap.json', 'scripts/bench/peers/package-lock.json']) {
    expect(readFileSync(join(root, file), 'utf8')).not.toContain('"resolved"')
  }
})

test('systemd accepts the unit without a remark', async () => {
  const { stderr } = await run(root, 'systemd-analyze', 'verify', 'config/peelsync.service')
  expect(stderr.split('\n').filter((line) => line.includes('peelsync'))).toEqual([])
})
