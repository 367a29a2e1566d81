// What the fault tests share: seeded data, nodes in this process to check and to talk to, and what /proc tells.
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'vitest'
import { open } from '../../src/index.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { openNode } from '../support/nodes.js'
import { CliNode, root } from '../support/processes.js'

export const seed = process.env.FAULT_SEED ?? '1'
export const MiB = 1024 * 1024
export const chanceFor = (name) => seededRuntime(`${seed}/${name}`)

/** Values are random, so that they do not compress. */
export function recordsOf(prefix, count, valueBytes = 75) {
  const chance = chanceFor(prefix)
  const keys = Array.from({ length: count }, (_, i) => `${prefix}/${String(i).padStart(7, '0')}`)
  return Object.fromEntries(keys.map((key) => [key, Buffer.from(chance.randomBytes(valueBytes)).toString('base64')]))
}

export async function fill(node, records) {
  const operations = Object.entries(records).map(([key, value]) => ({ op: 'put', key, value }))
  while (operations.length > 0) await node.collection('default').batch(operations.splice(0, 1000))
}

export async function contentsOf(node) {
  const found = {}
  for await (const entry of node.collection('default').list()) found[entry.key] = entry.text()
  return found
}

/** The keys of `wanted` that `found` lacks, or holds with another value. */
export const lacking = (found, wanted) => Object.keys(wanted).filter((key) => found[key] !== wanted[key])
export const digestOf = async (node) => (await node.status()).collections.default.digest

export async function inFolder(dir, work) {
  const node = await open({ dir, live: false, discovery: false })
  try {
    return await work(node)
  } finally {
    await node.close()
  }
}

export async function expectVerified(node) {
  expect(await node.verify()).toMatchObject({ ok: true, damaged: [], problems: [] })
}

/** A founder in this process, and a folder that has joined it and holds `records`. Nobody dials unasked. */
export async function founderAndMember(records = {}, member = new CliNode()) {
  const founder = await openNode({ discovery: false })
  await inFolder(member.dir, async (node) => {
    await node.join(await founder.invite())
    await fill(node, records)
  })
  const [address] = (await founder.status()).addresses
  return { founder, member, address }
}

export function peakResidentMiB(pid) {
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024)
}

/** Runs a script of this folder in a process of its own, where a crash or a hang shows, and returns its JSON. */
export async function runScript(name, args, timeout) {
  const command = ['--expose-gc', '--import', 'tsx', join(root, 'test/faults', name), ...args.map(String)]
  const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: root, timeout, killSignal: 'SIGKILL' })
  return JSON.parse(stdout)
}

export function figure(name, values) {
  console.log(`${name}: ${JSON.stringify(values)}`)
}
