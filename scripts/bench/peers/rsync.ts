import { execFile, spawn } from 'node:child_process'
import { writeFile } from 'node:fs/promises'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { type BenchRecord, hashContent, mergeFiles, readRecords, writeRecords } from '../workload.ts'
import { answerCommands, listenOnLoopback, type SideCommands } from './commands.ts'

const dumpName = 'dump.jsonl'

let dir: string
let dump: string

async function* dumpedRecords(): AsyncGenerator<BenchRecord> {
  for await (const batch of readRecords(dump)) yield* batch
}

answerCommands({
  async open(folder) {
    dir = folder
    dump = join(dir, dumpName)
    await writeFile(dump, '')
  },

  // Writing the dump, and loading it into a store afterwards, are not part of the time that is measured.
  async load(file) {
    await writeRecords(dump, await mergeFiles([dump, file]))
  },

  async serve() {
    const config = join(dir, 'rsyncd.conf')
    const settings = ['use chroot = no', 'reverse lookup = no', `log file = ${join(dir, 'rsyncd.log')}`]
    // Started by root, the daemon would become "nobody", who cannot read the folder.
    if (process.getuid?.() === 0) settings.push('uid = 0', 'gid = 0')
    await writeFile(config, [...settings, '[records]', `path = ${dir}`, 'read only = yes', ''].join('\n'))
    // The daemon cannot pick a free port, so it is handed each connection, as inetd does.
    const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
      const daemon = spawn('rsync', ['--daemon', `--config=${config}`], { stdio: [socket, socket, 'inherit'] })
      daemon.on('exit', () => socket.destroy())
    })
    return listenOnLoopback(server)
  },

  async sync(port, options) {
    // By default, times are compared in whole seconds, which would miss an update of the same size made at once.
    const comparison = options?.fresh ? '--checksum' : '--modify-window=-1'
    const source = `rsync://127.0.0.1:${port}/records/${dumpName}`
    const started = performance.now()
    await promisify(execFile)('rsync', ['-z', '--times', '--sockopts=TCP_NODELAY', comparison, source, dump])
    return performance.now() - started
  },

  contentHash: () => hashContent(dumpedRecords()),
} satisfies SideCommands)
