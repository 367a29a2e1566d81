import { exec, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, it, onTestFinished } from 'vitest'
import { ask } from '../../src/cluster/supervisor/control.js'
import { CliNode, root, scratch, until } from '../support/processes.js'
import { alive } from './liveness.js'

/** Stands in for a clone that is built already, so that the test leaves the real one's .demo alone. */
function builtClone() {
  const dir = scratch()
  for (const file of ['package.json', 'scripts/start.mjs']) cpSync(join(root, file), join(dir, file))
  writeFileSync(join(dir, 'scripts/setup.mjs'), '')
  symlinkSync(join(root, 'dist'), join(dir, 'dist'))
  return dir
}

const env = { ...process.env, npm_config_update_notifier: 'false' }
const shell = async (line, cwd) => (await promisify(exec)(line, { cwd, env })).stdout

it('shows a catch-up and its cost, suggests commands that work, and ends with Ctrl-C', async () => {
  const clone = builtClone()
  const dir = join(clone, '.demo')
  await new CliNode({}, join(dir, 'node-2')).run(['put', 'left-over', 'from the last run'])
  const demo = spawn('npm', ['start', '-s'], { cwd: clone, env, detached: true })
  const ended = once(demo, 'close')
  onTestFinished(async () => {
    if (demo.exitCode === null && demo.signalCode === null) process.kill(-Number(demo.pid), 'SIGINT')
    await ended
  })
  let printed = ''
  for (const stream of [demo.stdout, demo.stderr]) stream.on('data', (chunk) => (printed += chunk))
  await until(() => expect(printed).toContain('Ctrl-C stops them'), 100_000)

  const { nodes, converged, bytes } = await ask(dir, { op: 'status' })
  const held = nodes[2].collections.default
  expect({ converged, ...held }).toMatchObject({ converged: true, keys: 49_991, conflicts: 1 })
  expect(Number(/The store +([\d.]+) MB/.exec(printed)[1])).toBeCloseTo(held.bytes / 1e6, 1)
  const costBytes = 1000 * Number(/The catch-up +([\d.]+) kB/.exec(printed)[1])
  // No coding gets 90 changed records, each with 16 random bytes, under that.
  expect(costBytes).toBeGreaterThan(90 * 16)
  expect(costBytes).toBeLessThan(Math.min(bytes, held.bytes) / 50)

  const answers = []
  for (const [line] of printed.matchAll(/npm start .*/g)) answers.push(await shell(line, clone))
  expect(answers).toHaveLength(7)
  expect(answers[1]).toBe('hello')
  expect(answers[2]).toContain('settings/mode')

  process.kill(-Number(demo.pid), 'SIGINT')
  await ended
  expect(alive(nodes.map(({ pid }) => pid))).toEqual([])
  expect(printed).toMatch(/Ctrl-C stops them\.\n$/)
})

it('is the command when it has arguments, with paths from where npm was called', async () => {
  const inner = join(builtClone(), 'inner')
  mkdirSync(inner)
  await shell('npm start -s -- put k v --dir data', inner)
  expect(await new CliNode({}, join(inner, 'data')).run(['get', 'k'])).toBe('v')
})
