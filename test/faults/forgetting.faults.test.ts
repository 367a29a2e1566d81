// Real daemons that are killed, or short of room, while they remove data.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/index.js'
import { CliNode, until } from '../support/processes.js'
import {
  chanceFor,
  contentsOf,
  expectVerified,
  figure,
  fill,
  founderAndMember,
  inFolder,
  MiB,
  recordsOf,
} from './harness.js'
import { smallDisk } from './small-disk.js'

const rounds = 8
const kept = recordsOf('kept', 500)

async function started(daemon: CliNode, ...args: string[]) {
  const node = await connect({ dir: (await daemon.start('--no-discovery', ...args)).dir })
  onTestFinished(() => node.close())
  return node
}

const totalsOf = async (node) => (await node.status()).totals
const sizeOf = ({ dir }: CliNode) => statSync(join(dir, 'store.db')).size

test('a kill during forgetting loses no value, and brings none back', { timeout: 300_000 }, async () => {
  const chance = chanceFor('forgetting')
  const { founder, member, address } = await founderAndMember(kept)
  await founder.retain('*', { keepDeletesMs: 1000 })
  const doomed = 6000
  let cutShort = 0
  for (let round = 0; round < rounds; round++) {
    const node = await started(member, '--peer', address)
    await fill(node, recordsOf(`doomed${round}`, doomed))
    await node.sync({ address })
    // In odd rounds the member sleeps through the deletes, and is killed as it drops the values on the founder's word.
    const isStale = round % 2 === 1
    if (isStale) await node.pause()
    await (isStale ? founder : node).collection().deleteRange({ prefix: 'doomed' })
    if (isStale) {
      await until(async () => expect((await totalsOf(founder)).versions).toBe(500))
      await node.resume()
    }
    const target = 500 + doomed * (0.4 + 0.6 * chance.random())
    await until(async () => expect((await totalsOf(node)).versions).toBeLessThan(target))
    await member.stop('SIGKILL')
    if ((await member.json(['status'])).totals.versions > 500) cutShort++

    await inFolder(member.dir, async (reopened) => {
      await expectVerified(reopened)
      await reopened.sync({ address })
      expect(await contentsOf(reopened)).toEqual(kept)
    })
    expect(await contentsOf(founder)).toEqual(kept)
  }
  const node = await started(member, '--peer', address)
  for (const side of [node, founder]) await until(async () => expect((await totalsOf(side)).versions).toBe(500))
  figure('kills during forgetting', { rounds, cutShort })
  expect(cutShort).toBeGreaterThan(0)
})

test('a kill during compaction loses nothing, and the file shrinks afterwards', { timeout: 300_000 }, async () => {
  const chance = chanceFor('compaction')
  const daemon = new CliNode()
  const wanted = {}
  let cutShort = 0
  for (let round = 0; round < rounds; round++) {
    const node = await started(daemon)
    for (let i = 0; i < 30; i++) await node.collection().put(`large/${i}`, Buffer.alloc(MiB, i))
    // Written last, these lie at the end of the file, and have to be moved.
    const last = recordsOf(`last${round}`, 300, 300)
    await fill(node, last)
    Object.assign(wanted, last)
    await node.collection().deleteRange({ prefix: 'large/' })
    const compacting = node.compact().then(
      () => 0,
      () => 1,
    )
    await delay(chance.random() * 150)
    await daemon.stop('SIGKILL')
    cutShort += await compacting
    await inFolder(daemon.dir, async (reopened) => {
      await expectVerified(reopened)
      expect(await contentsOf(reopened)).toEqual(wanted)
    })
    expect(sizeOf(daemon)).toBeLessThan(4 * MiB)
  }
  figure('kills during compaction', { rounds, cutShort })
  expect(cutShort).toBeGreaterThan(0)
})

test.for(['max_age', 'ttl'])('a node that has filled its disk makes room by itself, by %s', async (way) => {
  const { node: daemon } = smallDisk(12)
  const node = await started(daemon)
  await node.collection('other').put('kept', 'v')
  if (way === 'max_age') await node.retain('default', { maxAgeMs: 8000 })
  const put = (i: number) =>
    node.collection().batch(
      Array.from({ length: 50 }, (_, j) => ({
        op: 'put',
        key: `${i}/${j}`,
        value: Buffer.alloc(2000, i),
        ...(way === 'ttl' && { ttlMs: 8000 }),
      })),
    )
  const fillUp = async () => {
    for (let i = 0; i < 500; i++) await put(i)
  }
  await expect(fillUp()).rejects.toMatchObject({ code: 'DISK_FULL' })
  await until(async () => expect((await totalsOf(node)).versions).toBe(1), 45_000)
  await until(() => expect(sizeOf(daemon)).toBeLessThan(2 * MiB))
  await put(0)
  await expectVerified(node)
})

test('tombstones go on a disk that another program has nearly filled', async () => {
  const disk = smallDisk(24)
  const node = await started(disk.node)
  await node.retain('*', { keepDeletesMs: 3000 })
  await fill(node, { ...kept, ...recordsOf('doomed', 10_000) })
  await node.collection().deleteRange({ prefix: 'doomed' })
  await node.compact()
  disk.fillUp(200 * 1024)
  await until(async () => expect((await totalsOf(node)).versions).toBe(500), 45_000)
  expect(await contentsOf(node)).toEqual(kept)
  await expectVerified(node)
})
