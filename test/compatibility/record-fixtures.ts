// Records this release's fixtures. Run it once for each new store format or wire protocol:
// npx tsx test/compatibility/record-fixtures.ts NAME
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { noBytes } from '../../src/model/bytes.js'
import { toHex } from '../../src/model/hash.js'
import { limits } from '../../src/model/limits.js'
import { LocalNode } from '../../src/node/local-node.js'
import { loadSettings } from '../../src/node/settings/settings.js'
import { PeerOrigin } from '../../src/store/commit/origin.js'
import { receiving } from '../../src/store/commit/proposals.js'
import { memoryChannels } from '../support/memory-channel.js'
import { asPeerChannel } from '../support/memory-member.js'
import { range } from '../support/pair.js'
import { addressOf, closeNodes, linksOf, memberOf, put, startNode } from '../support/rogue.js'
import { copyOfFolder, fixturePath, mortalLifeMs, type Recording } from './fixtures.js'

const target = fixturePath(process.argv[2])
// This fails if they exist: fixtures are never recorded again.
mkdirSync(target)
mkdirSync(join(target, 'folder'))

const node = await startNode()
const [member, revoked] = [await memberOf(node), await memberOf(node)]
await node.revoke(revoked.membership.peerId)
await node.data.load(
  'default',
  range(0, 20).map((i) => ({ key: `baseline/${i}`, value: Buffer.from(`${i}`) })),
  true,
)
await Promise.all([put(node, 'conflict'), put(node, 'deleted'), put(node, 'updated'), put(node, '😀\0', 'other')])
await member.data.write('default', [{ key: 'conflict', value: Buffer.from('the later value') }])
const extended = { key: 'extended', value: noBytes, author: null, clock: [], extensions: Buffer.from('unknown') }
await node.folder.store.commit('default', () => receiving([extended]), new PeerOrigin('a later release'))
await member.sync({ address: addressOf(node) })

const device = await memberOf(node, { name: 'pump', write: ['readings/{name}'], read: ['other'] })
await put(device, 'reading', 'readings/pump')
await device.sync({ address: addressOf(node) })
await node.retain('forgetful', { keepDeletesMs: 1000 })
await node.data.write('forgetful', [
  { key: 'forgotten', value: Buffer.from('gone') },
  { key: 'expired', value: Buffer.from('gone'), ttlMs: 1000 },
  { key: 'kept', value: Buffer.from('kept') },
])
await node.data.write('forgetful', [{ key: 'forgotten', value: null }])
const document = (word: string) => Buffer.from(range(0, 200).join(' ').replace('100', word))
await node.data.write('default', [{ key: 'edited', value: document('before') }])
await node.data.write('other', [{ key: 'mortal', value: Buffer.from('for decades'), ttlMs: mortalLifeMs }])
const { store } = node.folder
while (store.collection('forgetful').versions > 1) await store.revised.next(AbortSignal.timeout(30_000))
await member.sync({ address: addressOf(node) })
await member.data.write('default', [{ key: 'edited', value: document('after') }])

await node.data.write('default', [{ key: 'deleted', value: null }])
await put(node, "the listener's")
await member.data.write('default', [
  { key: 'updated', value: Buffer.from('compressed '.repeat(30)) },
  { key: 'large', value: Buffer.alloc(limits.pieceBytes + 1) },
])
await Promise.all([node.close(), member.close(), device.close()])
for (const name of ['store.db', 'identity.key', 'root.key'])
  copyFileSync(join(node.folder.dir, name), join(target, 'folder', name))

for (const forcedMethod of ['iblt', 'bloom', 'stream'] as const) {
  const listener = await startNode({}, copyOfFolder(join(target, 'folder')))
  const dir = copyOfFolder(member.folder.dir)
  const settings = loadSettings(dir, { listen: [], discovery: false, mdns: false })
  const dialler = await LocalNode.open({ dir, settings, keepsLinks: true, overrides: { forcedMethod } })
  const frames: string[] = []
  const ends = memoryChannels(
    (frame, fromDialler) => void frames.push(`${fromDialler ? '>' : '<'} ${Buffer.from(frame).toString('hex')}`),
  )
  const [link] = await Promise.all([
    linksOf(dialler).open(asPeerChannel(ends[0], listener.membership.peerId, true), { oneOff: true }),
    linksOf(listener).open(asPeerChannel(ends[1], dialler.membership.peerId, false)),
  ])
  await link.sync.run({ collection: 'default' })
  const digestAfter = toHex(dialler.folder.store.collection('default').digest)
  const recording: Recording = { dialler: dialler.membership.peerId, frames, digestAfter }
  writeFileSync(join(target, `${forcedMethod}.json`), `${JSON.stringify(recording, null, 2)}\n`)
  await dialler.close()
  rmSync(dir, { recursive: true })
}
await closeNodes()
