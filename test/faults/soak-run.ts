// Two built nodes over real libp2p, linked again and again. Prints what the process holds after a warm-up and at the end.
// node --expose-gc --import tsx test/faults/soak-run.ts RECONNECTIONS EXCHANGES_EACH FOLDER_ROUNDS
import assert from 'node:assert/strict'
import { createHook } from 'node:async_hooks'
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { getHeapSnapshot } from 'node:v8'

const built = (path) => import(new URL(`../../dist/${path}.js`, import.meta.url).href)
const [{ LocalNode }, { loadSettings }, { TcpProxy }, { noCosts }, { backup, open }] = await Promise.all(
  ['node/local-node', 'node/settings/settings', 'cluster/faults/proxy', 'sync/wire/report', 'index'].map(built),
)
const [reconnections, exchangesEach, folderRounds] = process.argv.slice(2).map(Number)
const base = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'peelsync-soak-'))
process.on('exit', () => rmSync(base, { recursive: true, force: true }))

const timers = new Set()
createHook({
  init(_id, type, _trigger, timer) {
    if (type === 'Timeout') timers.add(new WeakRef(timer))
  },
}).enable()
const descriptors = () => readdirSync('/proc/self/fd').length

function start(name, keepsLinks) {
  const dir = join(base, name)
  return LocalNode.open({ dir, keepsLinks, settings: loadSettings(dir, { listen: ['127.0.0.1:0'], discovery: false }) })
}

const [hub, edge] = [await start('hub', true), await start('edge', false)]
await edge.join(await hub.invite())
const proxy = await TcpProxy.start(Number(hub.networking.transport.addresses()[0].split('/')[4]))
const totals = { exchanges: 0, records: 0 }

/** Links are lasting or one-off, and are closed or cut, in turn. Every fifth exchange follows a write on each side. */
async function reconnect(turn) {
  const { mesh, transport } = edge.networking
  const channel = await transport.dial(proxy.address, 'sync', new AbortController().signal)
  const link = await mesh.links.open(channel, { oneOff: turn % 2 === 0 })
  for (let i = 0; i < exchangesEach; i++) {
    const write = (node, side) => node.data.write('default', [{ key: side + i, value: Buffer.from(`${turn}`) }])
    if (i % 5 === 0) await Promise.all([write(hub, 'hub'), write(edge, 'edge')])
    const costs = noCosts()
    await link.sync.run({ costs })
    totals.exchanges++
    totals.records += costs.recordsSent + costs.recordsReceived
  }
  if (turn % 4 < 2) proxy.cut()
  else await mesh.pause()
  await link.closed
  mesh.links.admit()
  proxy.mend()
}

/** Every Signal that a node's long-lived parts hold. */
function listenersOf({ folder: { store }, membership, networking: { mesh, replicator } }) {
  const parts = [store, membership.roster, mesh.links, replicator, replicator.downloads]
  const signals = parts.flatMap(Object.values).filter((field) => typeof field?.listenerCount === 'number')
  return signals.reduce((sum, signal) => sum + signal.listenerCount, 0)
}

/** Compiled code is counted apart: the engine goes on optimising for minutes, and keeps the result on the heap. */
async function liveHeap() {
  const { snapshot, nodes } = await json(getHeapSnapshot())
  const { node_fields: fields, node_types: types } = snapshot.meta
  let [objects, dataBytes, codeBytes] = [0, 0, 0]
  for (let at = 0; at < nodes.length; at += fields.length) {
    const [type, bytes] = [types[0][nodes[at]], nodes[at + fields.indexOf('self_size')]]
    if (type === 'object' || type === 'closure') objects++
    if (type === 'code') codeBytes += bytes
    else dataBytes += bytes
  }
  return { objects, heapKiB: Math.round(dataBytes / 1024), codeKiB: Math.round(codeBytes / 1024) }
}

async function measure() {
  // Longer than a closing link may take to flush, and than a link waits before it compares again.
  await delay(3000)
  for (let i = 0; i < 3; i++) {
    for (const timer of timers) if (timer.deref()?.['_destroyed'] ?? true) timers.delete(timer)
    globalThis.gc()
    await delay(20)
  }
  const connections = [hub, edge].flatMap((node) => node.networking.ownHost.libp2p.getConnections())
  return {
    ...(await liveHeap()),
    listeners: listenersOf(hub) + listenersOf(edge),
    connections: connections.length,
    streams: [hub, edge].reduce((sum, node) => sum + node.networking.transport.channels.size, 0),
    timers: timers.size,
    descriptors: descriptors(),
  }
}

const warmUp = Math.ceil(reconnections / 5)
for (let turn = 0; turn < warmUp; turn++) await reconnect(turn)
// SQLite keeps a closed reader's descriptor for the next one. The background check would leave it there at some point.
await hub.verify()
const warm = await measure()
for (let turn = warmUp; turn < reconnections; turn++) await reconnect(turn)
const end = await measure()
assert.equal(hub.folder.store.collection('default').digest, edge.folder.store.collection('default').digest)

// No collection is forced here: a program would not force one either.
const mostDescriptors = {}
const chores = {
  async open() {
    const node = await open({ dir: join(base, 'reopened'), live: false })
    await node.collection('default').put('key', 'value')
    await node.close()
  },
  verify: async () => assert.ok((await hub.verify()).ok),
  backup: (round) => round % 10 === 0 && backup({ dir: join(base, 'hub'), file: join(base, 'backup') }),
}
for (const [name, chore] of Object.entries(chores)) {
  mostDescriptors[name] = 0
  for (let round = 0; round < folderRounds; round++) {
    await chore(round)
    mostDescriptors[name] = Math.max(mostDescriptors[name], descriptors() - end.descriptors)
  }
}

await Promise.all([edge.close(), hub.close(), proxy.close()])
console.log(JSON.stringify({ ...totals, warm, end, mostDescriptors }))
