// Hosts and LANs made of network namespaces. Nothing in them can reach, or be reached from, the real network.
import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { main, scratch, until } from './processes.js'

class Namespace {
  name = `peelsync-${randomBytes(6).toString('hex')}`

  constructor() {
    if (process.getuid?.() !== 0) throw new Error('These tests make network namespaces, and so need root on Linux.')
    execFileSync('ip', ['netns', 'add', this.name])
    onTestFinished(() => void execFileSync('ip', ['netns', 'delete', this.name]))
    this.ip('link set lo up')
  }

  ip(words) {
    execFileSync('ip', ['-n', this.name, ...words.split(' ')])
  }
}

/** A switch with no gateway. */
export class Lan extends Namespace {
  ports = 0

  constructor() {
    super()
    this.ip('link add switch type bridge mcast_snooping 0')
    this.ip('link set switch up')
  }
}

/** A machine with one data folder. */
export class Host extends Namespace {
  dir = join(scratch(), 'node')
  interfaces = 0
  nodeArgs: string[] = []
  daemon

  plugInto(lan, address) {
    const [port, device] = [`port${lan.ports++}`, `eth${this.interfaces++}`]
    lan.ip(`link add ${port} type veth peer name ${device} netns ${this.name}`)
    lan.ip(`link set ${port} master switch up`)
    this.ip(`address add ${address}/24 dev ${device}`)
    this.ip(`link set ${device} up`)
    return this
  }

  /** Packets for the old address vanish, and no peer is told. */
  moveTo(address) {
    this.ip('address flush dev eth0')
    this.ip(`address add ${address}/24 dev eth0`)
  }

  /** As behind a NAT: only answers come in. */
  dropIncoming() {
    const rules = ['type filter hook input priority 0', 'iif lo accept', 'tcp flags & (syn | ack) == syn drop']
    const input = `table inet wall { chain input { ${rules.join('; ')}; }; }\n`
    execFileSync('ip', ['netns', 'exec', this.name, 'nft', '-f', '-'], { input })
    return this
  }

  spawnNode(args, input = '') {
    const child = spawn('ip', ['netns', 'exec', this.name, process.execPath, ...this.nodeArgs, ...args])
    const chunks = []
    const running = { child, stderr: '' }
    child.stdout.on('data', (chunk) => chunks.push(chunk))
    child.stderr.on('data', (chunk) => (running.stderr += chunk))
    child.stdin.on('error', () => {}).end(input)
    const ended = once(child, 'close').then(([code]) => ({
      code,
      stdout: Buffer.concat(chunks),
      stderr: running.stderr,
    }))
    onTestFinished(async () => {
      child.kill('SIGKILL')
      await ended
    })
    return Object.assign(running, { ended })
  }

  try(args, input) {
    return this.spawnNode([main, '--dir', this.dir, ...args], input).ended
  }

  async bytes(args, input) {
    const { code, stdout, stderr } = await this.try(args, input)
    if (code !== 0) throw new Error(`peelsync ${args.join(' ')} exited with ${code}: ${stderr}`)
    return stdout
  }

  async run(args, input) {
    return (await this.bytes(args, input)).toString().trim()
  }

  async status() {
    return JSON.parse(await this.run(['status', '--json']))
  }

  async start(...args) {
    const daemon = this.spawnNode([main, '--dir', this.dir, 'start', ...args])
    this.daemon = daemon
    onTestFinished(({ task }) => {
      if (task.result?.state === 'fail') console.error(`peelsync start ${args.join(' ')}\n${daemon.stderr}`)
    })
    await until(() => expect(daemon.stderr).toMatch(/"msg":"running|^error/m))
    expect(daemon.stderr).toContain('"msg":"running')
  }

  async stop(signal = 'SIGTERM') {
    this.daemon.child.kill(signal)
    return (await this.daemon.ended).code
  }
}

/** Has each host write a key, and waits until all of them have all of those. */
export async function expectSyncBothWays(hosts, round) {
  await Promise.all(hosts.map((host, i) => host.run(['put', `${round}/${i}`, 'v'])))
  const keys = hosts.map((_, i) => `${round}/${i}`).join('\n')
  for (const host of hosts)
    await until(async () => expect(await host.run(['list', '--prefix', `${round}/`])).toBe(keys))
}
