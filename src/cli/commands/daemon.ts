import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import type { Command } from 'commander'
import { findDaemon } from '../../api/client/daemon-file.js'
import { failure, hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { describeProgram, findProgram } from '../../node/folder/program-mark.js'
import type { DaemonSettingsInput } from '../../node/settings/settings.js'
import { FolderLock } from '../../store/sqlite/folder-lock.js'
import { withNode } from '../call/access.js'
import {
  commaList,
  define,
  dirOf,
  type JsonFlag,
  jsonOption,
  nameOption,
  positiveInteger,
  repeated,
} from '../call/options.js'
import { stopSignal } from '../call/signals.js'
import { fullLabelOf } from '../print/member-words.js'
import { note, printable, report, usesColour } from '../print/output.js'

const stopWithinMs = 60_000
const flushLogWithinMs = 1_000

export function addDaemonCommands(program: Command): void {
  define(program, 'init', 'make a node that founds its own cluster', 'peelsync init --dir ./data --name hub')
    .addOption(nameOption("the node's name (default: from the host's name)"))
    .addOption(jsonOption())
    .action((flags: InitFlags, command: Command) => init(dirOf(command), flags))

  const examples = [
    'peelsync start',
    'peelsync start --listen 127.0.0.1:0 --join TICKET',
    'peelsync start --listen ws://127.0.0.1:4749 --announce wss://hub.example.com',
    'peelsync start --subscribe sensors --upload-limit 16KB',
  ]
  define(program, 'start', 'run the daemon in the foreground', ...examples)
    .option('--detach', 'run in the background, with the log in daemon.log in the data folder')
    .addOption(nameOption("the name to found a cluster with, or to ask for on joining (default: from the host's name)"))
    .option(
      '--listen <address>',
      'where peers connect, as HOST:PORT or ws://HOST:PORT; port 0 picks a free one (default: 0.0.0.0:4747)',
      repeated,
    )
    .option('--no-listen', 'only dial')
    .option('--announce <address>', 'tell the cluster this address instead, as behind a forwarded port', repeated)
    .option('--peer <address>', 'always keep a link to this address', repeated)
    .option('--ca-file <file>', 'certificates of a private authority, to trust when dialling wss://')
    .option('--api <host:port>', 'where the HTTP API and the status page are (default: 127.0.0.1:4748)')
    .option('--join <ticket>', "join a cluster, waiting for the ticket's issuer if need be; - reads standard input")
    .option('--mdns', 'find members on the LAN')
    .option('--relay', 'carry traffic between members that cannot dial each other')
    .option('--subscribe <patterns>', 'sync only these collections, such as firmware,config/*', commaList)
    .option('--send-only <pattern>', 'upload these collections, and download nothing of them', repeated)
    .option('--neighbours <count>', 'how many links to dial (default: 8)', positiveInteger)
    .option('--max-links <count>', `how many links to take (default: ${limits.maxLinks})`, positiveInteger)
    .option('--no-discovery', 'dial only the addresses of --peer')
    .option('--upload-limit <rate>', 'bytes a second, such as 64KB')
    .option('--download-limit <rate>', 'bytes a second, such as 64KB')
    .option('--log-level <level>', 'debug, info, warn, error or silent (default: info)')
    .action((flags: StartFlags, command: Command) => start(dirOf(command), flags))

  define(program, 'stop', "stop the folder's daemon cleanly", 'peelsync stop').action((_flags, command: Command) =>
    stop(dirOf(command)),
  )

  define(
    program,
    'status',
    'show this node, its collections and its peers',
    'peelsync status',
    'peelsync status --json',
  )
    .addOption(jsonOption())
    .action(async ({ json }: JsonFlag, command: Command) =>
      (await import('./status-report.js')).showStatus(dirOf(command), json),
    )
}

interface InitFlags extends JsonFlag {
  readonly name?: string
}

async function init(dir: string, { name: wanted, json }: InitFlags): Promise<void> {
  const { peerId, name } = await withNode(
    dir,
    async (node) => {
      const status = await node.status({ maxCollections: 0, maxPeers: 0 })
      if (wanted === undefined || status.name === wanted) return status
      // A daemon has not seen the setting.
      if (status.founder) return node.grant(status.peerId, { name: wanted })
      const wayOut = `An admin can, with "peelsync grant ${status.name ?? status.peerId} --name ${wanted}".`
      throw failure('NOT_ALLOWED', `This node has joined a cluster, and cannot rename itself. ${wayOut}`)
    },
    { name: wanted },
  )
  await report(json, { peerId, dir, name }, () => `The node ${fullLabelOf({ peerId, name })} is in ${printable(dir)}.`)
}

interface StartFlags extends Omit<DaemonSettingsInput, 'listen' | 'peers'> {
  readonly listen?: string[] | false
  readonly peer?: string[]
  readonly detach?: boolean
}

async function start(dir: string, { listen, peer, discovery, detach, ...flags }: StartFlags): Promise<void> {
  const { loadSettings } = await import('../../node/settings/settings.js')
  // Commander reports a negatable flag that was not given as true, which must not override the config file.
  const given = {
    ...flags,
    listen: listen === false ? [] : listen,
    peers: peer,
    discovery: discovery ? undefined : false,
  }
  const loaded = loadSettings(dir, given)
  const settings = loaded.join === '-' ? { ...loaded, join: await text(process.stdin) } : loaded
  if (detach) return (await import('./detaching.js')).detach(dir, settings.join)
  const signal = stopSignal()
  const [{ runDaemon }, { createLog }, { LogFile }] = await Promise.all([
    import('../../api/daemon.js'),
    import('../print/log.js'),
    import('../print/log-file.js'),
  ])
  const file = LogFile.behind(process.stderr.fd, dir, settings.logMaxSize)
  try {
    await runDaemon({
      dir,
      settings,
      log: await createLog(settings.logLevel, usesColour(process.stderr), file),
      signal,
    })
  } finally {
    // The store is closed. Lines that nobody reads would keep the process alive for good.
    setTimeout(() => process.exit(), flushLogWithinMs).unref()
  }
}

async function stop(dir: string): Promise<void> {
  const program = findProgram(dir)
  if (program !== undefined) {
    throw failure('FOLDER_IN_USE', `${describeProgram(dir, program)} It is no daemon, so end the program itself.`)
  }
  const daemon = findDaemon(dir)
  if (daemon === undefined) throw failure('NOT_RUNNING', `No daemon is running on the folder ${dir}.`)
  const node = (await import('../../api/client/remote-node.js')).RemoteNode.ofFolder(dir)
  try {
    // A read finds a frozen daemon sooner, and leaves it no order to obey on waking. No other failure may stop a stop.
    await node.data.cursor().catch((error: unknown) => {
      if (hasCode(error, 'TIMEOUT')) throw error
    })
    await node.stop()
  } finally {
    await node.close()
  }
  const deadlineMs = performance.now() + stopWithinMs
  // A supervisor may have started the next one already.
  while (FolderLock.isHeld(dir) && (findDaemon(dir)?.pid ?? daemon.pid) === daemon.pid) {
    if (performance.now() > deadlineMs)
      throw failure('TIMEOUT', `The daemon, process ${daemon.pid}, has not stopped in a minute.`)
    await delay(20)
  }
  if (process.stderr.isTTY) note('Stopped.')
}
