import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/index.js'
import { openNode } from '../support/nodes.js'
import { CliNode, until } from '../support/processes.js'

const codesOf = async (node) => (await node.status()).problems.map(({ code }) => code)

/** A founder that is down, with the tickets that it gave and a way to bring it back at its address. */
async function absentFounder() {
  const founder = await openNode()
  await founder.collection().put('k', 'v')
  const [good, cancelled] = [await founder.invite(), await founder.invite()]
  await founder.revoke(cancelled)
  const address = (await founder.status()).addresses[0].split('/p2p/')[0]
  await founder.close()
  return { good, cancelled, comeBack: () => openNode({ dir: founder.dir, listen: [address] }) }
}

test('with the founder down a daemon runs and waits, then joins, or tells that its ticket is refused', async () => {
  const { good, cancelled, comeBack } = await absentFounder()
  const [waiting, refused] = await Promise.all([good, cancelled].map((ticket) => new CliNode().start('--join', ticket)))
  const client = await connect({ dir: waiting.dir })
  onTestFinished(() => client.close())
  expect(await codesOf(waiting)).toEqual(['JOINING'])
  await client.collection().put('early', 'kept')
  await expect(client.sync()).rejects.toMatchObject({
    code: 'UNREACHABLE',
    message: expect.stringMatching(/Nothing was synced.*waiting to join.*Cannot reach/),
  })
  await expect(client.invite()).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  const notYet = { code: 'NOT_ALLOWED', message: expect.stringContaining('waiting to join') }
  await expect(client.grant(waiting.info.peerId, { name: 'early' })).rejects.toMatchObject(notYet)
  await expect(client.upgrade()).rejects.toMatchObject(notYet)
  expect((await client.status({ maxCollections: 0 })).collections).toEqual({})

  const founder = await comeBack()
  await until(async () => expect(await founder.collection().getText('early')).toBe('kept'))
  expect(await codesOf(waiting)).toEqual([])
  expect(await client.sync()).toMatchObject({ inSync: true })

  expect(await refused.try(['sync'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/stopped trying.*cancelled/),
  })
  expect(await codesOf(refused)).toEqual(['REFUSED'])
  await refused.run(['join', await founder.invite()])
  expect(await codesOf(refused)).toEqual([])
  expect((await waiting.stop()).code).toBe(0)
})

test.runIf(process.platform === 'linux')('a detached daemon has joined, and shows no ticket', async () => {
  const founder = await openNode()
  const ticket = await founder.invite({ uses: 2 })
  const start = ['start', '--detach', '--no-listen', '--api', '127.0.0.1:0']
  const ways = [
    {
      args: [...start, '--join', ticket, `--join=${ticket}`],
      env: { SUDO_COMMAND: `peelsync start --join ${ticket}` },
    },
    { args: start, env: { PEELSYNC_JOIN: ticket } },
  ]
  await Promise.all(
    ways.map(async ({ args, env }) => {
      const pid = Number(/process (\d+)/.exec(await new CliNode().run(args, { env }))![1])
      onTestFinished(() => void process.kill(pid, 'SIGKILL'))
      for (const file of ['cmdline', 'environ'])
        expect(readFileSync(`/proc/${pid}/${file}`, 'utf8')).not.toContain(ticket)
    }),
  )
  expect(await founder.members()).toHaveLength(3)
})

test('a reset with a join either changes nothing, or says that the identity has been replaced', async () => {
  const [founder, member, stranger] = await Promise.all([openNode(), openNode({ live: false }), openNode()])
  const [ticket, foreign] = [await founder.invite(), await stranger.invite()]
  await member.join(ticket)
  const [founderId, memberId] = [(await founder.status()).peerId, (await member.status()).peerId]
  await Promise.all([founder.close(), member.close()])
  const [kept, replaced] = await Promise.all(
    [
      [founder.dir, foreign],
      [member.dir, ticket],
    ].map(async ([dir, given]) => {
      const node = new CliNode({}, dir)
      return { ...(await node.try(['reset-identity', '--join', given])), peerId: (await node.json(['status'])).peerId }
    }),
  )
  expect(kept).toMatchObject({ code: 1, peerId: founderId, stderr: expect.stringContaining('Nothing was changed') })
  expect(replaced.peerId).not.toBe(memberId)
  expect(replaced.code).toBe(1)
  expect(replaced.stderr).toMatch(
    new RegExp(`has been replaced.*Cannot reach.*\\n.*now ${replaced.peerId}.*peelsync join`),
  )
})

test('a node that was alone can still join a cluster after a reset', async () => {
  const [founder, lone] = [await openNode(), await openNode()]
  await lone.resetIdentity()
  expect(await lone.join(await founder.invite())).toMatchObject({ role: 'writer', alreadyMember: false })
})
