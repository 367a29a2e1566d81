// A hub: the node of a daemon, from the built code, with a listener on its commits in place of the HTTP API.
import { tuneHeap } from '../../../dist/cli/call/heap.js'
import { LocalNode } from '../../../dist/node/local-node.js'
import { loadSettings } from '../../../dist/node/settings/settings.js'
import { cpuMs, residentBytes, serve } from './calls.js'
import { config, deviceRights } from './readings.js'

tuneHeap()
let node: LocalNode
let delaysMs: number[] = []

serve({
  cpuMs,
  residentBytes,
  async start(dir: string, port: number) {
    const settings = loadSettings(dir, { name: 'hub', listen: [`127.0.0.1:${port}`] })
    node = await LocalNode.open({ dir, settings, keepsLinks: true })
    node.folder.store.committed.listen(({ origin, added }) => {
      if (origin !== undefined) for (const { version } of added) delaysMs.push(Date.now() - Date.parse(version.key))
    })
    return Number(node.networking!.transport.addresses()[0].split('/')[4])
  },
  async prepare(names: string[]) {
    const collections = ['firmware', ...names.map((name) => `config/${name}`)]
    await Promise.all(collections.map((name) => node.data.write(name, [{ key: 'k', value: Buffer.from(config) }])))
  },
  invite: (port: number) => node.invite({ ...deviceRights, uses: 100_000, addresses: [`127.0.0.1:${port}`] }),
  linked: () => node.networking!.mesh.links.all().length,
  /** From each put on a device until its commit here, since the last call. */
  takeDelaysMs() {
    const taken = delaysMs
    delaysMs = []
    return taken
  },
  stop: () => node.close(),
})
