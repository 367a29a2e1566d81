import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, describe, expect, test } from 'vitest'
import { Notice } from '../../src/membership/documents.generated.js'
import { openNotice } from '../../src/membership/notices.js'
import { firstGrant } from '../support/notices.js'
import { ByteReader, ByteWriter, noBytes } from '../../src/model/bytes.js'
import { toHex } from '../../src/model/hash.js'
import { limits } from '../../src/model/limits.js'
import { Reason } from '../../src/network/link/goodbye.js'
import { receive } from '../../src/network/link/receiving.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'
import { Database } from '../../src/store/sqlite/database.js'
import { storeFormat } from '../../src/store/sqlite/schema.js'
import { decodeFrame, type Message } from '../../src/sync/wire/frames.js'
import { Wire } from '../../src/sync/wire/wire.js'
import { memoryChannels } from '../support/memory-channel.js'
import { asPeerChannel, keyOf } from '../support/memory-member.js'
import { closeAll, MemoryLink, pair, Replica } from '../support/pair.js'
import { closeNodes, linksOf, memberOf, put, Rogue, startNode } from '../support/rogue.js'
import { copyOfFolder, fixturePath, mortalLifeMs, type Recording } from './fixtures.js'

afterEach(() => Promise.all([closeAll(), closeNodes()]))

const firstFolder = () => copyOfFolder(fixturePath('first-release/folder'))

describe.each([
  ['first-release', { checked: 27, members: [0, 0, 1] }],
  ['second-release', { checked: 31, members: [0, 0, 0, 1] }],
])('from the %s', (release, { checked, members }) => {
  const folder = () => copyOfFolder(fixturePath(`${release}/folder`))

  test('a data folder opens, with its records and its members', async () => {
    const node = await startNode({}, folder())
    const textOf = async (key: string, name = 'default') => (await node.data.read(name, key))?.value.toString()
    expect(await node.verify()).toMatchObject({ ok: true, checked })
    expect([await textOf('baseline/7'), await textOf('deleted'), await textOf('😀\0', 'other')]).toEqual([
      '7',
      undefined,
      'value of 😀\0',
    ])
    const [conflict] = (await node.data.conflicts('default', {})).items
    expect(conflict.versions.map(({ value }) => value?.toString())).toEqual(['the later value', 'value of conflict'])
    expect((await node.members()).map(({ revoked }) => Number(revoked)).sort((a, b) => a - b)).toEqual(members)
    await put(node, 'conflict')
    expect(await (await memberOf(node)).status()).toMatchObject({ role: 'writer' })
    expect((await node.data.conflicts('default', {})).items).toEqual([])
  })

  test.each(['iblt', 'bloom', 'stream'])('a recorded exchange by %s is answered and confirmed', async (method) => {
    const recording: Recording = JSON.parse(readFileSync(fixturePath(`${release}/${method}.json`), 'utf8'))
    const node = await startNode({}, folder())
    const [ours, theirs] = memoryChannels()
    const wire = new Wire(ours, systemRuntime, { sentBytes: 0, receivedBytes: 0 })
    const exchanged = node.networking!.replicator.exchanged.next()
    const linked = linksOf(node).open(asPeerChannel(theirs, recording.dialler, false))
    for (const line of recording.frames) {
      const frame = Buffer.from(line.slice(2), 'hex')
      const recorded = decodeFrame(frame).message!
      if (line.startsWith('>')) await ours.send(frame)
      // How records are split and compressed is the sender's choice. The proof in the turn covers them.
      else if (recorded.kind !== 'records') {
        let answer: Message
        do answer = (await receive(wire)).message
        while (answer.kind === 'records')
        expect(answer.kind).toBe(recorded.kind)
        if (['proof', 'segment', 'resume', 'turn'].includes(answer.kind)) expect(asJson(answer)).toBe(asJson(recorded))
      }
    }
    await linked
    expect(await exchanged).toMatchObject({ error: undefined, costs: { methods: [method] } })
    expect(toHex(node.folder.store.collection('default').digest)).toBe(recording.digestAfter)
  })
})

test("the second release's folder keeps its names, rights, policy, lifetimes and horizon", async () => {
  const node = await startNode({}, copyOfFolder(fixturePath('second-release/folder')))
  const { store } = node.folder
  expect(await node.members()).toContainEqual(expect.objectContaining({ name: 'pump', write: ['readings/pump'] }))
  expect(store.forgetter.rules.retentionOf('forgetful').keepDeletesMs).toBe(1000)
  expect(store.history.bookOf(store.collection('forgetful')).ledger.hasHorizon).toBe(true)
  expect((await node.data.read('forgetful', 'kept'))?.value.toString()).toBe('kept')
  expect(store.collection('forgetful').versions).toBe(1)
  const { expiresAt, time } = (await node.data.read('other', 'mortal'))!
  // A machine whose clock is behind the recording's counts the lifetime from its own present.
  expect((expiresAt! - Math.min(time, Date.now())) / mortalLifeMs).toBeCloseTo(1)
})

const asJson = ({ body }: Message) =>
  JSON.stringify(Object.values(body).map((field) => (field instanceof Uint8Array ? [...field] : field)))

describe('from a later release', () => {
  /** Field 100 as a number, and field 101 as bytes. */
  const unknownFields = Buffer.from('a00607aa0602ffff', 'hex')

  function withUnknownFields(frame: Uint8Array): Uint8Array {
    const input = new ByteReader(frame)
    const out = new ByteWriter()
    out.bytes(input.bytes(frame[0] === 8 ? 2 : 0))
    out.varint(input.varint())
    out.sized(Buffer.concat([input.sized(frame.length), unknownFields]))
    out.bytes(unknownFields)
    return out.finish()
  }

  test.each(['iblt', 'bloom', 'stream'] as const)(
    'unknown fields and messages are ignored (%s)',
    async (forcedMethod) => {
      const [a, b] = await pair(50, 10, 10, { forcedMethod })
      await a.put('large', Buffer.alloc(limits.pieceBytes + 1))
      const tap = (frame: Uint8Array) => [
        unknownFields,
        Buffer.concat([Buffer.of(8, 1), unknownFields]),
        withUnknownFields(frame),
      ]
      await new MemoryLink(a, b, { tap }).sync()
      expect(b.hashes()).toHaveLength(71)
      expect(a.hashes()).toEqual(b.hashes())
    },
  )

  test('a notice keeps its unknown fields', () => {
    const root = keyOf(2)
    const known = Notice.decode(firstGrant(root, keyOf(3).publicKey, 1, 'reader', [])).statement
    const statement = Buffer.concat([known, unknownFields])
    const bytes = Notice.encode({
      statement,
      signature: root.sign(Buffer.concat([Buffer.from('peelsync/notice/1'), statement])),
    })
    expect(openNotice(bytes, root.publicKey)).toMatchObject({
      access: { role: 'reader' },
      bytes: Uint8Array.from(bytes),
    })
  })

  test('a version with an unknown extension passes through a node unchanged', async () => {
    const [first, middle, last] = ['first', 'middle', 'last'].map((name) => new Replica(name))
    const later = { author: null, clock: [], extensions: Buffer.from('expires') }
    const versions = [
      { ...later, key: 'large', value: Buffer.alloc(limits.pieceBytes + 1) },
      { ...later, key: 'small', value: noBytes },
    ]
    await first.receive(versions)
    await new MemoryLink(first, middle).sync()
    await new MemoryLink(middle, last).sync()
    expect(last.hashes()).toEqual(first.hashes())
    expect(last.stored().map(({ version }) => version.extensions.toString())).toEqual(['expires', 'expires'])
  })

  test('a newer store format is refused by name, with nothing changed', async () => {
    const dir = firstFolder()
    const db = new Database(join(dir, 'store.db'))
    db.exec(`PRAGMA user_version = ${storeFormat + 1}; PRAGMA wal_checkpoint(TRUNCATE)`)
    db.close()
    const contents = () => ['store.db', 'identity.key', 'root.key'].map((name) => readFileSync(join(dir, name), 'hex'))
    const before = contents()
    await expect(startNode({}, dir)).rejects.toMatchObject({
      code: 'UNSUPPORTED_VERSION',
      message: expect.stringContaining(`store format ${storeFormat + 1}`),
    })
    expect(contents()).toEqual(before)
    rmSync(dir, { recursive: true })
  })

  test('a peer that also speaks a newer protocol is linked; one that speaks only that is refused, with nothing changed', async () => {
    const node = await startNode()
    const member = await memberOf(node)
    const greet = async (minProtocol: number) => {
      const rogue = await Rogue.dial(member, node)
      const { membership } = member
      const grant = firstGrant(node.membership.root!, membership.identity.publicKey, 2 ** 50, 'reader', [])
      rogue.post('proof', { mac: membership.proof(membership.peerId, node.membership.peerId) })
      rogue.post('hello', { minProtocol, maxProtocol: 99, capabilities: ['unknown'], grant })
      return rogue
    }
    const before = node.membership.roster.digest
    expect((await (await greet(99)).untilGoodbye()).reason).toBe(Reason.unsupportedProtocol)
    expect(node.membership.roster.digest).toBe(before)

    const rogue = await greet(1)
    rogue.post('idSet', { ids: noBytes })
    rogue.post('notices', {})
    rogue.post('open', { collection: 'default' }, 1)
    expect((await rogue.next('summary')).body.equal).toBe(true)
  })
})
