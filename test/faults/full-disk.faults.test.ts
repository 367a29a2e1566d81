// Needs root, to mount a small tmpfs.
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { CliNode, converged, scratch, until } from '../support/processes.js'
import { chanceFor, contentsOf, figure, fill, founderAndMember, lacking, MiB, recordsOf } from './harness.js'
import { smallDisk } from './small-disk.js'

async function proxyTo(address) {
  const proxy = await TcpProxy.start(Number(address.split('/')[4]))
  onTestFinished(() => proxy.close())
  return proxy
}

const own = recordsOf('own', 500)
const [someKey] = Object.keys(own)
const keyPath = (key) => `/v1/collections/default/keys/${encodeURIComponent(key)}`
const failsAsFull = { code: 1, stderr: expect.stringMatching(/^[^\n]*disk[^\n]* is full[^\n]*\n$/) }

test.each(['SIGTERM', 'SIGKILL', 'SIGTERM, with no side files'])(
  'after %s, commands read a full disk, and their writes fail clearly',
  async (ending) => {
    const { node, dir, ...disk } = smallDisk(8)
    await node.start()
    await node.import(own)
    await node.stop(ending.split(',')[0])
    if (ending.includes(','))
      for (const side of ['wal', 'shm']) rmSync(join(node.dir, `store.db-${side}`), { force: true })
    const onFullDisk = (args, options = {}) => {
      disk.fillUp()
      return node.try(args, options)
    }
    expect(await onFullDisk(['get', someKey])).toMatchObject({ code: 0, stdout: own[someKey] })
    expect((await onFullDisk(['export'])).stdout.split('\n')).toHaveLength(501)
    for (const args of [['status'], ['verify'], ['backup', join(scratch(), 'backup')]]) {
      expect(await onFullDisk(args)).toMatchObject({ code: 0 })
    }
    expect(await onFullDisk(['put', 'new'], { input: 'x'.repeat(MiB) })).toMatchObject(failsAsFull)
    expect(await onFullDisk(['backup', join(dir, 'backup')])).toMatchObject(failsAsFull)
    const second = new CliNode({}, join(dir, 'second'))
    disk.fillUp()
    expect(await second.try(['init'])).toMatchObject(failsAsFull)

    disk.free()
    for (const one of [node, second]) await one.run(['put', 'new', 'value'])
    expect(await node.json(['verify'])).toMatchObject({ ok: true, checked: 501 })
  },
)

test('a daemon starts on a full disk, serves and uploads, downloads nothing, and goes on when there is room', async () => {
  const { node, ...disk } = smallDisk(32)
  const { founder, address } = await founderAndMember(own, node)
  await fill(founder, recordsOf('theirs', 4000, 1000))
  const proxy = await proxyTo(address)
  disk.fillUp()
  await node.start('--no-discovery', '--peer', proxy.address)
  disk.fillUp()

  const refused = await node.http(keyPath('new'), { method: 'PUT', body: 'x'.repeat(MiB) })
  expect([refused.status, (await refused.json()).error.code]).toEqual([507, 'DISK_FULL'])
  expect(await (await node.http(keyPath(someKey))).text()).toBe(own[someKey])
  expect(await node.run(['get', someKey])).toBe(own[someKey])
  await until(async () => expect(lacking(await contentsOf(founder), own)).toEqual([]))
  await until(async () => expect((await node.status()).problems).toMatchObject([{ code: 'DISK_FULL' }]))
  expect(await node.try(['sync'])).toMatchObject(failsAsFull)

  const bytesBefore = proxy.bytes
  for (let i = 0; i < 20; i++) {
    await fill(founder, { [`meanwhile/${i}`]: 'value' })
    await delay(1000)
  }
  const bytesIn20Seconds = proxy.bytes - bytesBefore
  expect(bytesIn20Seconds).toBeLessThan(64 * 1024)

  disk.free()
  const freedAtMs = performance.now()
  await until(async () => expect((await node.status()).collections.default.keys).toBe(4520), 90_000)
  figure('full disk', { bytesBefore, bytesIn20Seconds, resumedAfterMs: Math.round(performance.now() - freedAtMs) })
  await converged(node, founder)
  expect(await node.json(['verify'])).toMatchObject({ ok: true })
}, 240_000)

test('a value that does not fit in what is left is not downloaded again and again', async () => {
  const { node, ...disk } = smallDisk(64)
  const { founder, address } = await founderAndMember(own, node)
  await founder.collection('default').put('large', chanceFor('large').randomBytes(8 * MiB))
  const proxy = await proxyTo(address)
  disk.fillUp(4 * MiB)
  await node.start('--no-discovery', '--peer', proxy.address)
  await until(async () => expect((await node.status()).problems).toMatchObject([{ code: 'DISK_FULL' }]))
  await delay(15_000)
  expect(proxy.bytes).toBeLessThan(9 * MiB)
  figure('8 MiB value, 4 MiB free', { bytes: proxy.bytes })
  disk.free()
  await until(async () => expect((await node.status()).collections.default.keys).toBe(501), 90_000)
  await converged(node, founder)
}, 240_000)
