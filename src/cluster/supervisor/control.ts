// How commands talk to a supervisor: one line of JSON each way, over a socket in the cluster's folder.
import { once } from 'node:events'
import { existsSync, rmSync } from 'node:fs'
import { connect, createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as delay } from 'node:timers/promises'
import { raceSignal } from 'race-signal'
import { Watchdog } from '../../api/client/watchdog.js'
import { failure, isErrorCode, messageOf, PeelsyncError } from '../../model/errors.js'
import { onDisk } from '../../node/system/files.js'
import { FolderLock } from '../../store/sqlite/folder-lock.js'
import { checkNotANode, controlDirIn } from '../plan/layout.js'
import type { ClusterStatus } from '../plan/types.js'

export type Request =
  | { readonly op: 'status' | 'heal' | 'down' }
  | { readonly op: 'wait'; readonly nodes: readonly number[] | undefined; readonly timeoutMs: number }
  | { readonly op: 'partition'; readonly groups: readonly (readonly number[])[] }
  | { readonly op: 'kill' | 'restart'; readonly node: number }
  | { readonly op: 'delay'; readonly ms: number }

export type Reply = { readonly status: ClusterStatus } | { readonly error: { code?: string; message: string } }

/** A socket's path may have only about 100 bytes, so it is always named from inside its folder. */
const socketName = 'supervisor.sock'
const retryMs = 25
const answerWithinMs = 30_000
const patience = { askAfterS: 1, giveUpAfterS: 9 }

/** Moves this process into the control folder for good: on closing, the socket is removed by its relative name. */
export async function serveControl(
  dir: string,
  answer: (request: Request, signal: AbortSignal) => Promise<ClusterStatus>,
): Promise<() => Promise<void>> {
  process.chdir(controlDirIn(dir))
  rmSync(socketName, { force: true })
  const unasked = new Set<Socket>()
  const serve = async (socket: Socket): Promise<void> => {
    const hungUp = new AbortController()
    socket.on('close', () => hungUp.abort())
    unasked.add(socket)
    const line = await firstLine(socket)
    unasked.delete(socket)
    let reply: Reply
    try {
      reply = { status: await answer(JSON.parse(line ?? '') as Request, hungUp.signal) }
    } catch (error) {
      reply = errorReply(error)
    }
    socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy())
  }
  const server = createServer((socket) => void serve(socket))
  await once(server.listen(socketName), 'listening').catch((error: unknown) => {
    throw failure('STORAGE_FAILED', `Cannot make a socket in ${dir}: ${messageOf(error)}. Use another folder.`, error)
  })
  return async () => {
    for (const socket of unasked) socket.destroy()
    await once(server.close(), 'close')
  }
}

/** Resolves with the cluster's status after the request. */
export async function ask(dir: string, request: Request): Promise<ClusterStatus> {
  checkNotANode(dir)
  const socket = await reach(dir)
  socket.write(`${JSON.stringify(request)}\n`)
  let silentS: number | undefined
  const line = await new Watchdog((signal) => probe(dir, signal)).watch(firstLine(socket), patience, (seconds) => {
    silentS = seconds
    socket.destroy()
  })
  socket.destroy()
  if (silentS !== undefined)
    throw failure(
      'TIMEOUT',
      `The supervisor of the cluster in ${dir} has not answered for ${silentS} s. It may be frozen.`,
    )
  if (line === undefined) throw failure('NOT_RUNNING', `The cluster in ${dir} stopped before it had answered.`)
  return statusIn(JSON.parse(line) as Reply)
}

/** Resolves once the supervisor, which is the last to go, has let go of the folder. */
export async function takeDown(dir: string): Promise<void> {
  await ask(dir, { op: 'down' })
  const deadlineMs = performance.now() + answerWithinMs
  while (FolderLock.isHeld(controlDirIn(dir))) {
    if (performance.now() > deadlineMs) throw failure('TIMEOUT', `The cluster in ${dir} has not stopped in time.`)
    await delay(retryMs)
  }
}

export function errorReply(error: unknown): Reply {
  return { error: { code: error instanceof PeelsyncError ? error.code : undefined, message: messageOf(error) } }
}

export function statusIn(reply: Reply): ClusterStatus {
  if ('status' in reply) return reply.status
  const { code, message } = reply.error
  throw isErrorCode(code) ? failure(code, message) : new Error(message)
}

/** A supervisor refuses an empty request at once, whatever else it is waiting for. */
async function probe(dir: string, signal: AbortSignal): Promise<void> {
  const socket = connectInside(controlDirIn(dir))
  try {
    socket.write('\n')
    if ((await raceSignal(firstLine(socket), signal)) === undefined) throw failure('NOT_RUNNING', 'It hung up.')
  } finally {
    socket.destroy()
  }
}

/** The lock says whether there is a supervisor. Its socket comes a moment later, and outlasts a crash. */
async function reach(dir: string): Promise<Socket> {
  const controlDir = controlDirIn(dir)
  const deadlineMs = performance.now() + answerWithinMs
  while (FolderLock.isHeld(controlDir)) {
    const socket = onDisk(`reach the cluster in ${dir}`, () => connectInside(controlDir))
    try {
      await once(socket, 'connect')
      return socket
    } catch (error) {
      if (performance.now() > deadlineMs)
        throw failure('UNREACHABLE', `Cannot reach the cluster in ${dir}: ${messageOf(error)}.`, error)
    }
    await delay(retryMs)
  }
  throw failure(
    'NOT_RUNNING',
    existsSync(join(controlDir, socketName))
      ? `The supervisor of the cluster in ${dir} has died, and its nodes with it. "peelsync cluster up" starts them again with their data.`
      : `No cluster is up in ${dir}. Start one with "peelsync cluster up", or name its folder with --dir.`,
  )
}

function connectInside(folder: string): Socket {
  const before = process.cwd()
  process.chdir(folder)
  try {
    return connect(socketName)
  } finally {
    process.chdir(before)
  }
}

/** Undefined if the socket closes first. */
function firstLine(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve) => {
    // An error is followed by `close`.
    socket.on('error', () => {}).on('close', () => resolve(undefined))
    createInterface({ input: socket })
      .on('error', () => {})
      .once('line', resolve)
  })
}
