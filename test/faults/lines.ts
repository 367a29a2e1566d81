// Daemons under a heap cap, joined by a line that the test can spoil.
import { setTimeout as delay } from 'node:timers/promises'
import { expect } from 'vitest'
import { CliNode, converged, until } from '../support/processes.js'
import { fill, inFolder, recordsOf } from './harness.js'

const heapCapMiB = 96

function cappedNode(env = {}) {
  return new CliNode({ nodeArgs: [`--max-old-space-size=${heapCapMiB}`], env })
}

export const impatient = { PEELSYNC_HEARTBEAT: '300ms', PEELSYNC_STALL_TIMEOUT: '3s' }

/** The hub runs, and has what `load` gave it. The edge is a member, and `link` starts it behind the proxy. */
export async function hubAndEdge(load, env = {}) {
  const [hub, edge] = [cappedNode(env), cappedNode(env)]
  await inFolder(hub.dir, load)
  await hub.start('--no-discovery')
  const ticket = await hub.invite()
  await inFolder(edge.dir, (node) => node.join(ticket))
  const proxy = await hub.proxy()
  return { hub, edge, proxy, link: (...args) => edge.start('--no-discovery', '--peer', proxy.address, ...args) }
}

export async function crossed(proxy, bytes) {
  await until(() => expect(proxy.bytes).toBeGreaterThan(bytes))
}

export function untilLinked(node, connected) {
  return until(async () => expect((await node.status()).peers).toMatchObject([{ connected }]))
}

/** The same processes still run, agree, and hold intact records. */
export async function expectFinished(keys, ...nodes) {
  for (const node of nodes) {
    await until(async () => expect((await node.status()).collections.default.keys).toBe(keys), 200_000)
  }
  await converged(...nodes)
  for (const node of nodes) expect(await node.json(['verify'])).toMatchObject({ ok: true })
}

/** `stall` stops a first copy half way, and returns what lets it go on. The hub must drop the link by itself. */
export async function survivesStall(stall) {
  const parts = await hubAndEdge((node) => fill(node, recordsOf('hub', 2000, 1000)), impatient)
  const { hub, edge, proxy, link } = parts
  proxy.line = { delayMs: 0, bytesPerSecond: 300_000 }
  await link()
  await crossed(proxy, 600_000)
  const goOn = stall(parts)
  await untilLinked(hub, false)
  expect((await hub.http('/v1/collections/default/keys/meanwhile', { method: 'PUT', body: 'value' })).status).toBe(200)
  proxy.line = { delayMs: 0, bytesPerSecond: 0 }
  await goOn()
  await expectFinished(2001, hub, edge)
}

export function silence({ edge, proxy }) {
  proxy.silence()
  return async () => {
    await untilLinked(edge, false)
    proxy.mend()
  }
}

export function suspendEdge({ edge }) {
  edge.daemon.child.kill('SIGSTOP')
  return async () => {
    await delay(1000)
    edge.daemon.child.kill('SIGCONT')
  }
}
