import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { expect, onTestFinished, test } from 'vitest'
import { connect, peelsyncService } from '../../src/index.js'
import { openNode } from '../support/nodes.js'
import { root, scratch, until } from '../support/processes.js'

const runProgram = (code: string) =>
  promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], { cwd: root })

test('importing the package starts nothing, logs nothing, and exports only the public names', async () => {
  const { stdout, stderr } = await runProgram(`
    const names = Object.keys(await import('peelsync'))
    const busy = process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP|UDP/.test(kind))
    console.log(JSON.stringify({ names, busy }))`)
  const errors = ['AccessError', 'InputError', 'NetworkError', 'PeelsyncError', 'StorageError', 'VersionMismatchError']
  expect(JSON.parse(stdout)).toEqual({
    names: [...errors, 'backup', 'connect', 'exportFolder', 'importFolder', 'open', 'peelsyncService', 'restore'],
    busy: [],
  })
  expect(stderr).toBe('')
})

test('after close the process exits by itself, and the folder opens again', async () => {
  const dir = scratch()
  const { stdout, stderr } = await runProgram(`
    import { backup, open, restore } from 'peelsync'
    process.chdir(${JSON.stringify(dir)})
    const a = await open({ dir: 'a', listen: ['127.0.0.1:0'] })
    const b = await open({ dir: 'b' })
    await b.join(await a.invite())
    await a.collection().put('k', 'v')
    await b.waitForSync()
    await backup({ dir: 'b', file: 'b.backup' })
    await Promise.all([a.close(), b.close()])
    await restore({ dir: 'c', file: 'b.backup' })
    for (const dir of ['a', 'c']) {
      const again = await open({ dir, live: false })
      console.log(await again.collection().getText('k'))
      await again.close()
    }`)
  expect({ stdout, stderr }).toEqual({ stdout: 'v\nv\n', stderr: '' })
})

test('close finishes the writes that were accepted', async () => {
  const node = await openNode({ live: false })
  const writes = Array.from({ length: 2000 }, (_, i) => node.collection().put(`k${i}`, 'v'))
  await node.close()
  await Promise.all(writes)
  expect((await (await openNode({ dir: node.dir })).status()).collections.default.keys).toBe(2000)
})

test('a folder has one owner, and connect needs a daemon', async () => {
  const node = await openNode()
  await expect(openNode({ dir: node.dir })).rejects.toMatchObject({ code: 'FOLDER_IN_USE' })
  await expect(connect({ dir: node.dir })).rejects.toMatchObject({ code: 'NOT_RUNNING' })
})

test("mounts on a user's own libp2p node, under that node's key", async () => {
  const dir = join(scratch(), 'mounted')
  const mount = async (privateKey) => {
    const libp2p = await createLibp2p({
      privateKey,
      start: false,
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      services: { identify: identify(), peelsync: peelsyncService({ dir }) },
    })
    onTestFinished(() => libp2p.stop())
    await libp2p.start()
    return libp2p
  }
  const key = await generateKeyPair('Ed25519')
  const host = await mount(key)
  const { node } = host.services.peelsync
  expect((await node.status()).peerId).toBe(host.peerId.toString())

  const other = await openNode()
  await other.join(await node.invite())
  await node.collection().put('from', 'host')
  await other.collection().put('to', 'host')
  await until(async () => expect(await other.collection().getText('from')).toBe('host'))
  await until(async () => expect(await node.collection().getText('to')).toBe('host'))
  await host.stop()

  await expect(mount(await generateKeyPair('Ed25519'))).rejects.toThrow(/belongs to another key/)
  await other.collection().put('while', 'away')
  const back = (await mount(key)).services.peelsync.node
  await until(async () => expect(await back.collection().getText('while')).toBe('away'))
})
