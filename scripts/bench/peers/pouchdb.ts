import { Agent, createServer } from 'node:http'
import { sep } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import expressPouchDB from 'express-pouchdb'
import PouchDB from 'pouchdb-node'
import { type BenchRecord, hashContent, readRecords } from '../workload.ts'
import { answerCommands, listenOnLoopback, type SideCommands } from './commands.ts'

const name = 'records'
const batchSize = 1000

// The configuration gives the server an id, so that a checkpoint holds whichever port the server is reached by.
const app = expressPouchDB({
  mode: 'minimumForPouchDB',
  overrideMode: { include: ['config-infrastructure'] },
  inMemoryConfig: true,
})
let db: InstanceType<typeof PouchDB>

async function* allRecords(): AsyncGenerator<BenchRecord> {
  for (let startkey = ''; ;) {
    const { rows } = await db.allDocs({ startkey, limit: batchSize, include_docs: true })
    if (rows.length === 0) return
    for (const { id, doc } of rows) yield { key: id, value: doc.value }
    startkey = `${rows.at(-1).id}\0`
  }
}

answerCommands({
  async open(dir) {
    const LocalPouchDB = PouchDB.defaults({ prefix: dir + sep })
    // The server knows only the databases that are opened after this.
    await app.setPouchDB(LocalPouchDB)
    db = new LocalPouchDB(name)
    await db.info()
  },

  async load(file) {
    for await (const batch of readRecords(file)) {
      const { rows } = await db.allDocs({ keys: batch.map(({ key }) => key) })
      const results = await db.bulkDocs(
        batch.map(({ key, value }, at) => ({ _id: key, _rev: rows[at].value?.rev, value })),
      )
      for (const result of results) if (result.error) throw result
    }
  },

  serve: () => listenOnLoopback(createServer(app)),

  async sync(port, options) {
    const agent = new Agent({ keepAlive: true })
    const remote = new PouchDB(`http://127.0.0.1:${port}/${name}`, {
      skip_setup: true,
      fetch: (url: string, init: object) => PouchDB.fetch(url, { ...init, agent }),
    })
    const started = performance.now()
    // A one-way pull needs its checkpoint on the target only, which saves a write to the source for each batch.
    await db.replicate.from(remote, { batch_size: batchSize, checkpoint: options?.fresh ? false : 'target' })
    const ms = performance.now() - started
    // PouchDB may leave a request for its progress report in flight, and crashes if that one is cut off.
    do await setTimeout(1)
    while (Object.keys(agent.sockets).length > 0)
    await remote.close()
    agent.destroy()
    return ms
  },

  contentHash: () => hashContent(allRecords()),
} satisfies SideCommands)
