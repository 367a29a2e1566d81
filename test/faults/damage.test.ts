import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { backUp, restore } from '../../src/node/recovery/backup.js'
import { CliNode, scratch } from '../support/processes.js'
import { flip, places, records, repairsFlipIn } from './damage.js'
import { contentsOf, expectVerified, fill, founderAndMember, inFolder, runScript } from './harness.js'

const damaged = { code: 'DAMAGED' }

async function syncedPair() {
  const pair = await founderAndMember(records)
  await inFolder(pair.member.dir, (node) => node.sync({ address: pair.address }))
  return { ...pair, dir: pair.member.dir, store: join(pair.member.dir, 'store.db') }
}

test('a running daemon repairs a flipped bit from a peer', () => repairsFlipIn('a value', true))

test('random flipped bits give right data or a clear error, and are repaired', async () => {
  const { failures, outcomes } = await runScript('flip-sweep.ts', [1, 24, 120], 100_000)
  expect(failures).toEqual([])
  expect(outcomes['repaired records']).toBeGreaterThan(0)
})

test('a schema that hides both copies of a table is not salvaged into an empty store', async () => {
  // Bytes 10 and 11 point to the schema's second entry.
  const { failures, outcomes } = await runScript('flip-sweep.ts', ['in-schema', 16, 10 * 8], 100_000)
  expect(failures).toEqual([])
  expect(outcomes.needsRestore).toBeGreaterThan(0)
})

test('a damaged record is not sent to a peer, and a listing does not pass over it', async () => {
  const { founder, member, address } = await founderAndMember(records)
  flip(member.dir, places['a value']())
  await inFolder(member.dir, async (node) => {
    await node.sync({ address })
    await expect(contentsOf(node)).rejects.toMatchObject(damaged)
    expect(await node.verify({ repair: true })).toMatchObject({ ok: false, damaged: [{ key: 'm/the-victim' }] })
  })
  const { 'm/the-victim': _, ...intact } = records
  expect(await contentsOf(founder)).toEqual(intact)
})

test('a damaged store does not replace a good backup', async () => {
  const [{ dir }, file] = [new CliNode(), join(scratch(), 'backup')]
  await inFolder(dir, (node) => fill(node, records))
  await backUp(dir, file)
  flip(dir, places['a value']())
  await expect(backUp(dir, file)).rejects.toMatchObject(damaged)
  await restore(dir, file)
  expect(await inFolder(dir, contentsOf)).toEqual(records)
})

test('a flipped bit that turns a clock back does not let an older value pass for the repair', async () => {
  const { dir, address } = await syncedPair()
  await inFolder(dir, (node) => fill(node, { 'm/the-victim': 'the newer value' }))
  // Before the value come its length, the extensions' length, the author, and the top byte of the time, 0b011xxxx.
  flip(dir, ['the newer value', 13, -4], 0b100000)
  await inFolder(dir, async (node) => {
    await expect(node.collection('default').get('m/the-victim')).rejects.toMatchObject(damaged)
    expect(await node.sync({ address })).toMatchObject({ recordsReceived: 1 })
    await expect(node.collection('default').get('m/the-victim')).rejects.toMatchObject(damaged)
  })
})

test('a truncated database is refused, and a repair keeps the identity and fetches the rest', async () => {
  const { member, store, dir } = await syncedPair()
  const { peerId } = await inFolder(dir, (node) => node.status())
  truncateSync(store, statSync(store).size - 3 * 4096)
  const before = readFileSync(store)
  expect(await member.try(['put', 'key', 'value'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('verify --repair'),
  })
  const { code, stdout, stderr } = await member.try(['verify', '--repair', '--json'])
  expect([code, JSON.parse(stdout).repaired > 0], stderr).toEqual([0, true])
  expect(readFileSync(/now (\S+)\.$/m.exec(stderr)[1]).equals(before)).toBe(true)
  await inFolder(dir, async (node) => {
    expect([(await node.status()).peerId, await contentsOf(node)]).toEqual([peerId, records])
  })
})

test.each([
  ['emptied', (store) => truncateSync(store)],
  ['deleted', (store) => rmSync(store)],
  ['overwritten', (store) => writeFileSync(store, 'x'.repeat(20_000))],
])('a database that was %s is not replaced, until a backup is restored', async (_, harm) => {
  const [{ dir }, file] = [new CliNode(), join(scratch(), 'backup')]
  await inFolder(dir, (node) => fill(node, records))
  await backUp(dir, file)
  harm(join(dir, 'store.db'))
  const refusal = { ...damaged, message: expect.stringContaining('peelsync restore') }
  for (let i = 0; i < 2; i++) await expect(inFolder(dir, () => {})).rejects.toMatchObject(refusal)
  await restore(dir, file)
  expect(await inFolder(dir, contentsOf)).toEqual(records)
})

test("a founder that has lost its database takes a member's backup, and is the founder again", async () => {
  const [{ founder, dir }, file] = [await syncedPair(), join(scratch(), 'backup')]
  const { cluster } = await founder.status()
  await founder.close()
  rmSync(join(founder.dir, 'store.db'))
  await backUp(dir, file)
  await restore(founder.dir, file)
  await inFolder(founder.dir, async (node) => {
    expect(await node.resetIdentity()).toMatchObject({ needsTicket: false })
    expect(await node.status()).toMatchObject({ cluster, founder: true, role: 'writer' })
    expect(await contentsOf(node)).toEqual(records)
  })
})

test.each([
  ['damaged', (path) => writeFileSync(path, readFileSync(path).toReversed())],
  ['missing', (path) => rmSync(path)],
])('a key file that is %s is not replaced, until reset-identity', async (fault, harm) => {
  const { founder, member, address } = await founderAndMember(records)
  harm(join(member.dir, 'identity.key'))
  const message = expect.stringMatching(new RegExp(`identity.key is ${fault}.*reset-identity`))
  await inFolder(member.dir, (node) => expect(node.sync({ address })).rejects.toMatchObject({ ...damaged, message }))
  await inFolder(member.dir, async (node) => {
    await node.resetIdentity()
    await node.join(await founder.invite())
    await node.sync({ address })
    await expectVerified(node)
  })
  expect(await contentsOf(founder)).toEqual(records)
})

test('a damaged root key is not replaced, and the node runs on once it is moved away', async () => {
  const { dir } = new CliNode()
  await inFolder(dir, (node) => fill(node, records))
  writeFileSync(join(dir, 'root.key'), 'peelsync-ed25519-1 00')
  const message = expect.stringMatching(/root.key is damaged.*move it away/)
  await expect(inFolder(dir, (node) => node.status())).rejects.toMatchObject({ ...damaged, message })
  rmSync(join(dir, 'root.key'))
  expect(await inFolder(dir, (node) => node.status())).toMatchObject({ founder: false, role: 'writer' })
})
