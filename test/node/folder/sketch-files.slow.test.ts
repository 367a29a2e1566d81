// Sketches that outlive their process, in real folders. Whatever happens to the file, a sync moves just the difference.
import { copyFileSync, existsSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { connect, open } from '../../../src/index.js'
import { Records } from '../../../src/store/tables/records.js'
import { range, standardKey } from '../../support/pair.js'
import { CliNode, scratch, until } from '../../support/processes.js'

const stored = 24_000
const records = (indexes: number[], value: string) => Object.fromEntries(indexes.map((i) => [standardKey(i), value]))

/** A hub's daemon, and a device that has copied it with no daemon. */
async function synced() {
  const [hub, device] = [await new CliNode().start(), new CliNode()]
  await hub.import(records(range(0, stored), 'first'))
  await device.run(['join', await hub.invite()])
  await device.run(['sync'])
  const atHub = await connect({ dir: hub.dir })
  onTestFinished(() => atHub.close())
  let round = 0
  /** Syncs the device in this process after 20 updates on the hub, and tells whether it read its whole index for that. */
  const sync = async () => {
    const keys = range(10_000 + 100 * round++, 20).map(standardKey)
    await atHub.collection().batch(keys.map((key) => ({ op: 'put', key, value: 'updated' })))
    const scans = vi.spyOn(Records.prototype, 'idsFrom').mockClear()
    const node = await open({ dir: device.dir, live: false, discovery: false })
    const { recordsSent, recordsReceived, methods, inSync } = await node.sync({ address: hub.address })
    const digests = [await node.status(), await hub.status()].map(({ collections }) => collections.default.digest)
    await node.close()
    expect([inSync, methods]).toEqual([true, ['iblt']])
    expect(digests).toEqual([expect.any(String), digests[0]])
    return { recordsSent, recordsReceived, wasRebuilt: scans.mock.calls.length > 0 }
  }
  return { hub, device, sync, file: join(device.dir, 'sketch-1.cache') }
}

const revived = { recordsSent: 0, recordsReceived: 20, wasRebuilt: false }
const rebuilt = { ...revived, wasRebuilt: true }

test('a saved sketch follows the writes of commands, of a daemon that is killed, and forgetting', async () => {
  const { hub, device, sync, file } = await synced()
  expect(statSync(file).mode & 0o777).toBe(0o600)
  expect(await sync()).toEqual(revived)

  await device.run(['put', standardKey(1), 'by a command'])
  await device.run(['delete', standardKey(2)])
  expect(await sync()).toEqual({ ...revived, recordsSent: 2 })

  await device.start('--no-listen', '--no-discovery')
  await device.run(['pause'])
  await device.import(records(range(100, 30), 'by a daemon'))
  await device.stop('SIGKILL')
  await device.run(['resume'])
  expect(await sync()).toEqual({ ...revived, recordsSent: 30 })

  await hub.run(['retain', '*', '--keep-deletes', '1s'])
  await until(async () => expect((await hub.status()).collections.default.tombstones).toBe(0))
  expect(await sync()).toEqual(revived)
  expect((await device.json(['status'])).collections.default.tombstones).toBe(0)
  expect(await sync()).toEqual(revived)
})

test('one that is damaged, lacks the end of its log, or is of another past, is built again', async () => {
  const { device, sync, file } = await synced()
  const rewrite = (change: (bytes: Buffer) => Buffer) => writeFileSync(file, change(readFileSync(file)))
  const harms = [
    () => rewrite((bytes) => bytes.fill(0, 4096, 8192)),
    () => rewrite((bytes) => bytes.fill(0xff, 4, 8)),
    () => truncateSync(file, 1000),
    () => truncateSync(file, 0),
  ]
  for (const harm of harms) {
    harm()
    expect(await sync()).toEqual(rebuilt)
  }

  expect(await sync()).toEqual(revived)
  truncateSync(file, statSync(file).size - 30)
  expect(await sync()).toEqual(rebuilt)

  const [backup, newer] = [join(scratch(), 'backup'), join(scratch(), 'sketch')]
  await device.run(['backup', backup])
  writeFileSync(file, '')
  expect(await sync()).toEqual(rebuilt)
  copyFileSync(file, newer)
  await device.run(['restore', backup])
  copyFileSync(newer, file)
  expect(await sync()).toEqual({ ...rebuilt, recordsReceived: 40 })
  expect([existsSync(file), await sync()]).toEqual([true, revived])
})
