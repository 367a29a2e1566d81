import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { scratch } from '../support/processes.js'
import { Daemon } from './daemons.js'
import { buildFirstRelease, buildTimeoutMs } from './first-release.js'
import { formatIn, oldFolder, oldRecords } from './old-folders.js'

beforeAll(buildFirstRelease, buildTimeoutMs)

/** Of every file that holds any bytes. A reader may leave an empty log and index beside the store. */
function hashesIn(dir: string) {
  const files = readdirSync(dir).map((name) => ({ name, bytes: readFileSync(join(dir, name)) }))
  return files
    .filter(({ bytes }) => bytes.length > 0)
    .map(({ name, bytes }) => `${name} ${createHash('sha256').update(bytes).digest('hex')}`)
}

test('commands that only read leave a folder of format 1 as it is', async () => {
  const old = await oldFolder()
  const [before, node] = [hashesIn(old.dir), new Daemon('present', old.dir)]
  const reads = [['get', 'key/7'], ['list'], ['export'], ['conflicts'], ['status'], ['members'], ['verify']]
  for (const args of [...reads, ['backup', join(scratch(), 'backup')]]) {
    await node.run(args)
    expect(hashesIn(old.dir), args[0]).toEqual(before)
  }
  expect(await old.run(['get', 'key/7'])).toBe('value 7')
})

test('the first write migrates a folder, which the first release then refuses by name', async () => {
  const old = await oldFolder()
  const node = new Daemon('present', old.dir)
  const { peerId, collections } = await old.json(['status'])
  await node.run(['put', 'k', 'v', '--collection', 'other'])
  expect(formatIn(old.dir)).toBe(2)
  const before = hashesIn(old.dir).filter((line) => !line.includes('-shm'))
  for (const args of [['get', 'key/7'], ['put', 'k', 'v'], ['status']]) {
    await expect(old.run(args)).rejects.toThrow(/has store format 2.*Upgrade peelsync/)
  }
  expect(hashesIn(old.dir).filter((line) => !line.includes('-shm'))).toEqual(before)
  expect(await node.json(['status'])).toMatchObject({ peerId, founder: true, collections, problems: [] })
})

test('a backup of the first release restores, and the node syncs with its old cluster', async () => {
  const founder = await (await oldFolder()).start()
  const member = await founder.admit('first')
  await founder.put('default', 'last')
  await member.receives('default', 'last')
  const file = join(scratch(), 'backup')
  await founder.run(['backup', file])
  await founder.stop()
  await member.put('default', 'since')

  const restored = new Daemon('present')
  await restored.run(['restore', file])
  expect(await restored.json(['sync', member.address])).toMatchObject({ inSync: true, recordsReceived: 1 })
  expect(await restored.json(['verify'])).toMatchObject({ ok: true, checked: Object.keys(oldRecords).length + 2 })
  expect(await restored.json(['status'])).toMatchObject({ peerId: founder.info.peerId, founder: true })
})

test('new commands work against a daemon of the first release, or say that it needs a restart', async () => {
  const old = await (await oldFolder()).start()
  const member = await old.admit('first')
  const node = new Daemon('present', old.dir)
  await node.run(['put', 'new', 'new'])
  await member.receives('default', 'new')
  expect(await node.run(['get', 'key/7'])).toBe('value 7')
  expect(await node.json(['sync'])).toMatchObject({ inSync: true })
  expect(await node.run(['status'])).toContain(old.info.peerId)
  expect(await node.run(['members'])).toContain(member.info.peerId)
  expect(await node.invite('--role', 'reader')).toMatch(/^peelsync1_/)

  // The old daemon would ignore the rights, and admit a writer of everything.
  const needNewDaemon = [
    ['invite', '--write', 'readings/{name}'],
    ['invite', '--admin'],
    ['invite', '--name', 'pump'],
    ['grant', member.info.peerId, '--name', 'pump'],
    ['upgrade'],
    ['put', 'k', 'v', '--wait'],
  ]
  await Promise.all(needNewDaemon.map((args) => expect(node.run(args)).rejects.toThrow(/exited with 1: .*restart/is)))
  await node.run(['revoke', member.info.peerId])
  await node.run(['stop'])
  expect([(await old.daemon.ended).code, formatIn(old.dir)]).toEqual([0, 1])
})
