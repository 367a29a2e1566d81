import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import Hyperbee from 'hyperbee'
import Hypercore from 'hypercore'
import { hashContent, readRecords } from '../workload.ts'
import { answerCommands, listenOnLoopback, type SideCommands } from './commands.ts'

let core: InstanceType<typeof Hypercore>
let db: InstanceType<typeof Hyperbee>

function replicate(socket: Socket, isInitiator: boolean): ReturnType<typeof core.replicate> {
  const stream = core.replicate(isInitiator)
  socket.pipe(stream).pipe(socket)
  // The replica hangs up when it is done; whether that was too early shows in `sync`.
  socket.on('error', () => {}).on('close', () => stream.destroy())
  stream.on('error', () => {}).on('close', () => socket.destroy())
  return stream
}

async function download(): Promise<void> {
  await core.update({ wait: true })
  // Hyperbee is sparse by default. A replica that can be read offline holds every block.
  await core.download({ start: 0, end: core.length }).done()
}

answerCommands({
  async open(dir, sourceKey) {
    core = new Hypercore(dir, sourceKey === undefined ? undefined : Buffer.from(sourceKey, 'hex'))
    db = new Hyperbee(core, { keyEncoding: 'utf-8', valueEncoding: 'utf-8' })
    await db.ready()
    return core.key.toString('hex')
  },

  async load(file) {
    for await (const records of readRecords(file)) {
      const batch = db.batch()
      for (const { key, value } of records) await batch.put(key, value)
      await batch.flush()
    }
  },

  serve: () => listenOnLoopback(createServer({ noDelay: true }, (socket) => replicate(socket, false))),

  async sync(port) {
    const started = performance.now()
    const stream = replicate(connect({ host: '127.0.0.1', port, noDelay: true }), true)
    const closed = new Promise<false>((resolve) => stream.on('close', () => resolve(false)))
    const downloaded = once(core, 'peer-add').then(download)
    if ((await Promise.race([downloaded, closed])) === false) throw new Error('The connection closed before the end.')
    const ms = performance.now() - started
    stream.destroy()
    await closed
    return ms
  },

  contentHash: () => hashContent(db.createReadStream({}, { wait: false, update: false })),
} satisfies SideCommands)
