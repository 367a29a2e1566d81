// Needs root, to mount a small tmpfs.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { writing } from '../../src/store/commit/proposals.js'
import { openDatabase } from '../../src/store/sqlite/schema.js'
import { Store } from '../../src/store/store.js'
import { CliNode, scratch } from '../support/processes.js'
import { chanceFor, digestOf, expectVerified, fill, founderAndMember, inFolder, MiB, recordsOf } from './harness.js'
import { smallDisk } from './small-disk.js'

const deleteAll = (node, keys) => node.collection('default').batch(keys.map((key) => ({ op: 'delete', key })))
const full = { code: 'DISK_FULL' }

test.each([
  ['large', 7, 750_000],
  ['small', 7000, 750],
])(
  '7 MB of %s values arrive on a 12 MiB disk, are deleted, and leave room for as much again',
  async (_, count, bytes) => {
    const { founder, member, address } = await founderAndMember({}, smallDisk(12).node)
    await inFolder(member.dir, async (node) => {
      for (const prefix of ['first', 'second']) {
        const records = recordsOf(prefix, count, bytes)
        await fill(founder, records)
        await node.sync({ address })
        await deleteAll(founder, Object.keys(records))
        await node.sync({ address })
        await node.collection('default').put('own', prefix)
      }
      await node.sync({ address })
      expect(await digestOf(node)).toBe(await digestOf(founder))
      await expectVerified(node)
    })
  },
)

test('a disk that a peer has filled takes the deletes that empty it', async () => {
  const { founder, member, address } = await founderAndMember({}, smallDisk(12).node)
  const records = recordsOf('too much', 9000, 1500)
  await fill(founder, records)
  await inFolder(member.dir, (node) => expect(node.sync({ address })).rejects.toMatchObject(full))
  await deleteAll(founder, Object.keys(records))
  await inFolder(member.dir, async (node) => {
    await node.sync({ address })
    await node.collection('default').put('own', Buffer.alloc(4 * MiB))
    await expectVerified(node)
  })
})

test('whatever the sizes of the writes that fill a disk, deleting them gives the room back', async () => {
  const { node: member } = smallDisk(12)
  const chance = chanceFor('sizes')
  await inFolder(member.dir, async (node) => {
    const data = node.collection('default')
    await expect(data.put('more than half', Buffer.alloc(7 * MiB))).rejects.toMatchObject(full)
    let refusals = 0
    for (let i = 0; i < 300; i++) {
      await data.put(`${chance.below(40)}`, Buffer.alloc(2 ** (10 + chance.below(13)))).catch((error) => {
        expect(error).toMatchObject(full)
        refusals++
      })
      if (i % 100 < 99) continue
      for (let key = 0; key < 40; key++) await data.delete(`${key}`)
      await data.put('0', Buffer.alloc(4 * MiB))
    }
    expect(refusals).toBeGreaterThan(0)
    await expectVerified(node)
  })
  expect(statSync(join(member.dir, 'store.db-wal'), { throwIfNoEntry: false })?.size ?? 0).toBe(0)
})

test('a log that the first release left too large to move goes once its records are deleted', async () => {
  const { node: member } = smallDisk(12)
  await member.run(['init'])
  const records = recordsOf('stuck', 7, 750_000)
  const db = openDatabase(join(member.dir, 'store.db'), 'write')
  const store = new Store(db, { runtime: chanceFor('stuck'), binding: '' })
  await store.commit('default', () =>
    writing(Object.entries(records).map(([key, value]) => ({ key, value: Buffer.from(value) }))),
  )
  expect(() => db.exec('PRAGMA wal_checkpoint')).toThrow(/is full/)
  await store.close()
  db.close()

  await inFolder(member.dir, (node) => deleteAll(node, Object.keys(records)))
  await member.run(['put', 'new'], { input: 'x'.repeat(4 * MiB) })
  expect(await member.json(['verify'])).toMatchObject({ ok: true, checked: 8 })
})

test('each command names the disk that is full', async () => {
  const [roomy, { node: cramped, dir }] = [new CliNode(), smallDisk(2)]
  await roomy.run(['put', 'k'], { input: 'x'.repeat(3 * MiB) })
  const blames = (named, other) => ({
    code: 1,
    stderr: expect.toSatisfy((text) => /is full|no room/.test(text) && text.includes(named) && !text.includes(other)),
  })
  expect(await roomy.try(['backup', join(dir, 'backup')])).toMatchObject(blames(join(dir, 'backup'), roomy.dir))
  const file = join(scratch(), 'backup')
  await roomy.run(['backup', file])
  expect(await cramped.try(['restore', file])).toMatchObject(blames(cramped.dir, file))
  const input = Array.from({ length: 40 }, (_, key) => `{"key":"${key}","value":"${'x'.repeat(MiB)}"}\n`).join('')
  expect(await cramped.try(['import', '-'], { input })).toMatchObject(blames(cramped.dir, roomy.dir))
})
