// Each scenario runs a real process, has it killed while it works on its folder, and checks what is left.
import { cpSync, mkdirSync, readdirSync, watch, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { expect } from 'vitest'
import { Signal } from '../../src/model/signal.js'
import { backUp, restore } from '../../src/node/recovery/backup.js'
import { openNode } from '../support/nodes.js'
import { CliNode, launch, scratch } from '../support/processes.js'
import {
  chanceFor,
  contentsOf,
  digestOf,
  expectVerified,
  fill,
  founderAndMember,
  inFolder,
  lacking,
  recordsOf,
} from './harness.js'

function copyOf(template) {
  const dir = join(scratch(), 'node')
  cpSync(template, dir, { recursive: true })
  return dir
}

async function folderWith(records) {
  const dir = join(scratch(), 'node')
  await inFolder(dir, (node) => fill(node, records))
  return dir
}

function holding(dir, records, more = async (_node, _found) => {}) {
  return inFolder(dir, async (node) => {
    const found = await contentsOf(node)
    expect(lacking(found, records)).toEqual([])
    await expectVerified(node)
    await more(node, found)
  })
}

/** Each is set up once, and gives a function that prepares one run: its folder, its command and its check. */
export const commands = {
  async 'making a folder'() {
    return async () => {
      const dir = join(scratch(), 'node')
      mkdirSync(dir)
      const check = (acknowledged) =>
        holding(dir, acknowledged ? { key: 'value' } : {}, async (node) => {
          expect(await node.status()).toMatchObject({ role: 'writer', founder: true, problems: [] })
        })
      return { dir, args: ['put', 'key', 'value'], check }
    }
  },

  async 'an import'() {
    const [before, imported] = [recordsOf('before', 100), recordsOf('imported', 25_000, 24)]
    const [template, file] = [await folderWith(before), join(scratch(), 'records.jsonl')]
    const lines = Object.entries(imported).map(([key, value]) => JSON.stringify({ key, value }))
    writeFileSync(file, lines.join('\n'))
    return async () => {
      const dir = copyOf(template)
      const check = (acknowledged) =>
        holding(dir, acknowledged ? { ...before, ...imported } : before, async (_node, found) => {
          expect(lacking({ ...before, ...imported }, found)).toEqual([])
        })
      return { dir, args: ['import', file], check }
    }
  },

  async 'a sync that it dialled'() {
    const { founder, member, address } = await founderAndMember()
    let round = 0
    return async () => {
      const { own, theirs } = await diverge(member.dir, founder, round++)
      const check = async (acknowledged) => {
        await holding(member.dir, acknowledged ? { ...own, ...theirs } : own, async (node) => {
          await node.sync({ address })
          expect(await digestOf(node)).toBe(await digestOf(founder))
        })
      }
      return { dir: member.dir, args: ['sync', address], check }
    }
  },

  async 'a join'() {
    const founder = await openNode({ discovery: false })
    const records = recordsOf('lone', 3000)
    return async () => {
      const [dir, ticket] = [await folderWith(records), await founder.invite()]
      const check = (acknowledged) =>
        holding(dir, records, async (node) => {
          const { alreadyMember } = await node.join(ticket)
          expect(alreadyMember || !acknowledged).toBe(true)
          await node.sync({ address: (await founder.status()).addresses[0], dryRun: true })
          await expectVerified(node)
        })
      return { dir, args: ['join', ticket], check }
    }
  },

  async 'reset-identity'() {
    const records = recordsOf('kept', 100)
    const template = await folderWith(records)
    const { peerId } = await inFolder(template, (node) => node.status())
    return async () => {
      const dir = copyOf(template)
      const check = (acknowledged) =>
        holding(dir, records, async (node) => {
          const status = await node.status()
          expect(status.role).toBe('writer')
          expect(status.peerId !== peerId || !acknowledged).toBe(true)
        })
      return { dir, args: ['reset-identity'], check }
    }
  },

  async 'a restore'() {
    const [saved, present] = [recordsOf('saved', 500), recordsOf('present', 500)]
    const [template, file] = [await folderWith(present), join(scratch(), 'backup')]
    await backUp(await folderWith(saved), file)
    return async () => {
      const dir = copyOf(template)
      const check = async (acknowledged) => {
        await holding(dir, {}, async (node, found) => {
          expect(acknowledged ? [saved] : [saved, present]).toContainEqual(found)
          await node.status()
          if (lacking(found, saved).length > 0) return
          expect(readdirSync(dir).filter((name) => /^store\.db\.before-restore-\d+$/.test(name))).toHaveLength(1)
        })
        await restore(dir, file)
        await holding(dir, saved, async (node) => expect((await node.status()).founder).toBe(true))
      }
      return { dir, args: ['restore', file], check }
    }
  },
}

/** Overwrites some keys on each side, so that the stores stay small however many rounds there are. */
async function diverge(dir, peer, round) {
  const renewed = (prefix) =>
    Object.fromEntries(Object.entries(recordsOf(prefix, 1500, 600)).map(([key, value]) => [key, round + value]))
  const [own, theirs] = [renewed('own'), renewed('theirs')]
  await inFolder(dir, (node) => fill(node, own))
  await fill(peer, theirs)
  return { own, theirs }
}

/** Runs a command, and kills it `afterMs` after it first changes its folder. Tells how long it went on changing it. */
async function runAndKill({ dir, args }, afterMs) {
  const { child, ended } = launch(['--dir', dir, ...args])
  const changedAtMs = []
  let timer
  const watcher = watch(dir, () => {
    if (changedAtMs.push(performance.now()) === 1 && afterMs !== undefined) {
      timer = setTimeout(() => child.kill('SIGKILL'), afterMs)
    }
  })
  const { code, signal, stderr } = await ended
  clearTimeout(timer)
  watcher.close()
  if (signal === null) expect(code, stderr).toBe(0)
  return { killed: signal !== null, busyMs: changedAtMs.at(-1) - changedAtMs[0] }
}

/** Kills a command `kills` times. A run that ends first is checked too, and tells how long the work takes. */
export async function killCommand(name, kills) {
  const [prepare, chance] = [await commands[name](), chanceFor(name)]
  let windowMs
  for (let done = 0, runs = 0; done < kills; runs++) {
    expect(runs, 'the kills keep coming too late').toBeLessThan(4 * kills + 10)
    const run = await prepare()
    const { killed, busyMs } = await runAndKill(run, windowMs && windowMs * chance.random())
    if (killed) done++
    else windowMs = Math.max(1, busyMs)
    await run.check(!killed)
  }
}

/** Four clients overwrite pairs of keys, a pair in each batch. Returns how many batches were acknowledged. */
export async function killWhileWriting(kills) {
  const [node, chance] = [new CliNode(), chanceFor('writes')]
  const acknowledged = [0, 0, 0, 0]
  for (let round = 0; round < kills; round++) {
    await node.start()
    const replied = new Signal()
    const killing = replied
      .next()
      .then(() => delay(chance.below(400)))
      .then(() => node.stop('SIGKILL'))
    const write = async (client) => {
      for (;;) {
        const next = acknowledged[client] + 1
        const value = `${next} ${'.'.repeat(next % 7 === 0 ? 300_000 : 100)}`
        const keys = [`${client}/left`, `${client}/right`, `${client}/log/${next}`]
        const operations = keys.map((key, i) => ({ op: 'put', key, value: i < 2 ? value : 'done' }))
        const request = { method: 'POST', headers: { 'content-type': 'application/json' } }
        const body = JSON.stringify({ operations })
        const reply = await node.http('/v1/collections/default/batch', { ...request, body }).catch(() => undefined)
        if (reply === undefined) return
        expect(reply.status).toBe(200)
        acknowledged[client] = next
        replied.emit()
      }
    }
    await Promise.all(acknowledged.map((_, client) => write(client)))
    expect((await killing).signal).toBe('SIGKILL')
    const logged = acknowledged.flatMap((last, client) =>
      Array.from({ length: last }, (_, i) => `${client}/log/${i + 1}`),
    )
    await holding(node.dir, Object.fromEntries(logged.map((key) => [key, 'done'])), async (_node, found) => {
      for (const [client, last] of acknowledged.entries()) {
        expect(found[`${client}/left`] === found[`${client}/right`], 'a batch is whole').toBe(true)
        expect([last, last + 1]).toContain(parseInt(found[`${client}/left`] ?? '0'))
      }
    })
  }
  return acknowledged.reduce((sum, count) => sum + count)
}

/** Kills a daemon while a peer syncs with it. A sync that resolved has had its records acknowledged. */
export async function killWhileAnswering(kills) {
  const { founder, member } = await founderAndMember()
  const [chance, [home]] = [chanceFor('answering'), (await founder.status()).addresses]
  let windowMs
  for (let done = 0, round = 0; done < kills; round++) {
    expect(round, 'the kills keep coming too late').toBeLessThan(4 * kills + 10)
    const { own, theirs } = await diverge(member.dir, founder, round)
    await member.start('--no-discovery')
    const [startedMs, giveUp] = [performance.now(), new AbortController()]
    const syncing = founder.sync({ address: member.address, signal: giveUp.signal }).then(
      () => true,
      () => false,
    )
    await (windowMs === undefined ? syncing : Promise.race([syncing, delay(windowMs * chance.random())]))
    const tookMs = performance.now() - startedMs
    await member.stop('SIGKILL')
    giveUp.abort()
    const acknowledged = await syncing
    if (acknowledged) windowMs = tookMs
    else done++
    expect(windowMs, 'a sync that is left alone succeeds').toBeDefined()
    await holding(member.dir, acknowledged ? { ...own, ...theirs } : own, async (node) => {
      await node.sync({ address: home })
      expect(await digestOf(node)).toBe(await digestOf(founder))
    })
  }
  await expectVerified(founder)
}
