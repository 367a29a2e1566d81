import { appendFileSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { ask, takeDown } from '../../src/cluster/supervisor/control.js'
import { connect } from '../../src/index.js'
import { CliNode, launch, scratch, until } from '../support/processes.js'
import { alive } from './liveness.js'
import { example } from './manual.js'

/** A cluster's folder, and the commands on it. A cluster that a failed test leaves up is taken down. */
class Lab extends CliNode {
  constructor(dir = join(scratch(), 'lab'), options = {}) {
    super(options, dir)
  }

  async up(...args) {
    onTestFinished(() => takeDown(this.dir).catch(() => {}))
    return this.json(['cluster', 'up', '--detach', ...args])
  }

  async upInForeground(...args) {
    const supervisor = launch(['cluster', 'up', '--dir', this.dir, '--json', ...args])
    await until(() => expect(supervisor.output().stderr).toContain('runs until'))
    return { ...supervisor, pids: JSON.parse(supervisor.output().stdout).nodes.map(({ pid }) => pid) }
  }

  cluster(words) {
    return this.json(['cluster', ...words.split(' ')])
  }

  node(number) {
    return new CliNode({}, join(this.dir, `node-${number}`))
  }

  async data(number) {
    const node = await connect({ dir: this.node(number).dir })
    onTestFinished(() => node.close())
    return node.collection()
  }

  async contents(number) {
    const entries = {}
    for await (const entry of (await this.data(number)).list()) entries[entry.key] = entry.text()
    return entries
  }
}

const failed = (code, text) => ({ code, stdout: '', stderr: expect.stringContaining(text) })

it('converges a line of 5, and again after a split with conflicts and deletes on both sides', async () => {
  const lab = new Lab(undefined, { env: { PEELSYNC_DISCOVERY: 'true' } })
  const { nodes, pid: supervisor } = await lab.up('--nodes', '5', '--topology', 'line')
  const [first, last] = [await lab.data(1), await lab.data(5)]
  for (const key of ['both', 'left', 'right', 'contested', 'kept']) await first.put(key, 'old')
  await last.put('far', 'end')
  const line = await lab.cluster('wait')
  expect(line.nodes.map(({ linked }) => linked.join(','))).toEqual(['2', '1,3', '2,4', '3,5', '4'])
  expect(line.nodes.map(({ collections }) => collections.default.keys)).toEqual([6, 6, 6, 6, 6])

  const { bytes } = await lab.cluster('partition 1,2 3,4,5')
  await Promise.all([first.put('both', 'left'), first.delete('left'), first.delete('contested')])
  await Promise.all([last.put('both', 'right'), last.delete('right'), last.put('contested', 'new')])
  expect((await lab.cluster('wait 3,4,5')).bytes).toBeGreaterThan(bytes)
  expect(await lab.try(['cluster', 'wait', '--timeout', '100ms'])).toMatchObject(
    failed(1, 'they differ at "both", "contested", "left", "right"'),
  )
  expect(await lab.run(['cluster', 'status'])).toMatch(/the nodes differ\nPartition +1,2 \| 3,4,5\n[^]*node-5 +running/)

  await lab.cluster('heal')
  const healed = await lab.cluster('wait')
  expect(healed.nodes.map(({ collections }) => collections.default.conflicts)).toEqual([2, 2, 2, 2, 2])
  const both = await first.getText('both')
  expect(['left', 'right']).toContain(both)
  for (const { node } of nodes)
    expect(await lab.contents(node)).toEqual({ both, contested: 'new', far: 'end', kept: 'old' })

  const pids = nodes.map(({ pid }) => pid)
  expect(alive([supervisor, ...pids])).toHaveLength(6)
  await lab.run(['cluster', 'down'])
  expect(alive(pids)).toEqual([])
  await until(() => expect(alive([supervisor])).toEqual([]))
})

it('does not bring a key back from a node that was off during its delete', async () => {
  // Far longer than a socket's path may be.
  const lab = new Lab(join(scratch(), 'long '.repeat(30)))
  const { nodes } = await lab.up()
  expect(statSync(join(lab.dir, 'control')).mode & 0o777).toBe(0o700)
  await (await lab.data(3)).put('doomed', 'v')
  await lab.cluster('wait')
  expect((await lab.cluster('kill 3')).nodes[2]).toMatchObject({ running: false, pid: null, peerId: nodes[2].peerId })
  expect(alive([nodes[2].pid])).toEqual([])
  await (await lab.data(1)).delete('doomed')

  // The killed node's folder knows where its peers listen, and still keeps to its links.
  expect(await lab.node(3).try(['sync'])).toMatchObject({ code: 1 })
  expect(await lab.node(3).run(['get', 'doomed'])).toBe('v')
  expect(await lab.try(['cluster', 'kill', '3'])).toMatchObject(failed(1, 'Node 3 is not running'))
  expect(await lab.try(['cluster', 'restart', '4'])).toMatchObject(failed(2, 'numbered from 1 to 3'))
  expect(await lab.try(['cluster', 'up', '--detach'])).toMatchObject(failed(1, 'already up'))

  expect(await lab.cluster('delay 20ms')).toMatchObject({ delayMs: 20 })
  expect((await lab.cluster('restart 3')).nodes[2].linked).toEqual([1, 2])
  expect(await lab.cluster('delay 0')).toMatchObject({ delayMs: 0 })
  await lab.cluster('wait')
  for (const { node } of nodes) expect(await lab.contents(node)).toEqual({})

  await lab.node(2).run(['stop'])
  await until(async () => expect((await ask(lab.dir, { op: 'status' })).nodes[1].running).toBe(false))
})

it('leaves no daemon after SIGKILL or Ctrl-C, and comes up again as it was', async () => {
  const lab = new Lab()
  const crashed = await lab.upInForeground('--nodes', '2')
  await (await lab.data(2)).put('k', 'v')
  expect(alive(crashed.pids)).toHaveLength(2)
  crashed.child.kill('SIGKILL')
  await until(() => expect(alive(crashed.pids)).toEqual([]))
  expect(await lab.try(['cluster', 'status'])).toMatchObject(failed(1, 'has died'))

  const config = join(lab.node(2).dir, 'config.toml')
  appendFileSync(config, 'heartbeat = "7s"\n')
  const again = await lab.upInForeground()
  expect(alive(again.pids)).toHaveLength(2)
  expect(await lab.contents(2)).toEqual({ k: 'v' })
  expect(readFileSync(config, 'utf8')).toContain('heartbeat = "7s"')
  again.child.kill('SIGINT')
  expect(await again.ended).toMatchObject({ code: 0 })
  expect(alive(again.pids)).toEqual([])
  expect(await lab.try(['cluster', 'status'])).toMatchObject(failed(1, 'No cluster is up'))
})

it('names the node that cannot start, and stops the others', async () => {
  const lab = new Lab()
  mkdirSync(lab.node(2).dir, { recursive: true })
  writeFileSync(join(lab.node(2).dir, 'identity.key'), '')
  await expect(lab.up('--nodes', '2')).rejects.toThrow(/exited with 1: error: Node 2 did not start\. The database/)
  expect(await lab.node(1).json(['status'])).toMatchObject({ running: false })
})

it('refuses wrong calls, and makes no folder for them', async () => {
  const home = scratch()
  const lab = new Lab(join(home, 'lab'))
  expect(await lab.try(['cluster', 'up', '--nodes', '33'])).toMatchObject(failed(2, 'from 1 to 32'))
  expect(await lab.try(['cluster', 'partition', '1;2'])).toMatchObject(failed(2, 'such as 1,2'))
  const env = { HOME: home, XDG_DATA_HOME: home, PEELSYNC_DIR: '' }
  expect(await launch(['cluster', 'down'], { env }).ended).toMatchObject(failed(1, 'peelsync-cluster. Start one'))
  expect(readdirSync(home)).toEqual([])

  await lab.run(['init'])
  expect(await lab.try(['cluster', 'up'])).toMatchObject(failed(2, "is a node's own"))
})

it("runs the manual's example", async () => {
  const dir = scratch()
  onTestFinished(() => takeDown(join(dir, 'lab')).catch(() => {}))
  const printed = []
  for (const line of example('sh').trim().split('\n')) {
    const args = line.split(' ').map((word) => (word.startsWith('lab') ? join(dir, word) : word))
    const { code, stdout, stderr } = await launch(args.slice(1)).ended
    expect({ line, code, stderr }).toEqual({ line, code: 0, stderr: '' })
    printed.push(stdout)
  }
  expect(printed.at(-2)).toContain('colour')
})
