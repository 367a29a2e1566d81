// Needs root, to mount a small tmpfs.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { contentsOf, expectVerified, fill, inFolder, recordsOf } from '../../faults/harness.js'
import { smallDisk } from '../../faults/small-disk.js'
import { firstReleaseFolder, MiB, storeBytes } from '../../support/disk.js'

const deleteAll = (node, records) => node.collection().batch(Object.keys(records).map((key) => ({ op: 'delete', key })))
const [gone, kept] = [recordsOf('gone', 8, 393_216), recordsOf('kept', 12, 393_216)]

test.each([0, 40_000, 1_000_000])('compact moves pages on a disk with %i bytes free', async (freeBytes) => {
  const { node: member, ...disk } = smallDisk(32)
  await inFolder(member.dir, async (node) => {
    for (const records of [gone, kept]) await fill(node, records)
    await node.compact()
    await deleteAll(node, gone)
    disk.fillUp(freeBytes)
    expect((await node.compact()).bytesAfter).toBeLessThan(6.2 * MiB)
    expect(await contentsOf(node)).toEqual(kept)
    await expectVerified(node)
  })
  expect(statSync(join(member.dir, 'reserve')).size).toBe(256 * 1024)
})

test('a daemon that was killed before it had shrunk its file does so on a disk that is full by then', async () => {
  const { node: member, ...disk } = smallDisk(32)
  await inFolder(member.dir, (node) => fill(node, { ...gone, ...kept }))
  await member.start('--no-discovery')
  await member.run(['delete', '--prefix', 'gone/'])
  await member.stop('SIGKILL')
  disk.fillUp()
  expect((await member.json(['compact'])).bytesAfter).toBeLessThan(6.2 * MiB)
  expect(await inFolder(member.dir, contentsOf)).toEqual(kept)
})

test('a file of the first release says what room its rewrite lacks, and needs little once it is nearly empty', async () => {
  const { node: member, ...disk } = smallDisk(32)
  firstReleaseFolder(member.dir)
  await inFolder(member.dir, async (node) => {
    await fill(node, { ...gone, ...kept })
    await deleteAll(node, gone)
  })
  disk.fillUp(MiB)
  const refusal = { code: 1, stderr: expect.stringMatching(/must be rewritten.*Free 6 MiB more/) }
  expect(await member.try(['compact'])).toMatchObject(refusal)
  expect(statSync(join(member.dir, 'reserve')).size).toBe(256 * 1024)
  await member.run(['delete', '--prefix', 'kept/'])
  expect(storeBytes(member.dir)).toBeLessThan(MiB / 2)
  expect(await member.json(['verify'])).toMatchObject({ ok: true })
})

test('a range is deleted on a disk that has no room for the log of a whole commit', async () => {
  const { node: member, ...disk } = smallDisk(32)
  await inFolder(member.dir, async (node) => {
    await fill(node, recordsOf('small', 3000, 600))
    await node.compact()
    disk.fillUp(200_000)
    expect(await node.collection().deleteRange({ prefix: 'small/' })).toBe(3000)
    await expectVerified(node)
  })
  expect(storeBytes(member.dir)).toBeLessThan(MiB / 2)
})
