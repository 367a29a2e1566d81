import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { failure } from '../../model/errors.js'
import { pathsIn } from '../../node/system/paths.js'

export const nodeName = (number: number): string => `node-${number}`
export const nodeDirIn = (dir: string, number: number): string => join(dir, nodeName(number))

/** Holds the supervisor's lock and socket. Only its owner may enter it, which is what keeps the socket private. */
export const controlDirIn = (dir: string): string => join(dir, 'control')

export function checkNotANode(dir: string): void {
  const { store, identityKey } = pathsIn(dir)
  if (!existsSync(store) && !existsSync(identityKey)) return
  const wayOut = 'Name the folder that holds node-1, node-2 and so on, or a new one.'
  throw failure('INVALID_INPUT', `The folder ${dir} is a node's own, and not a test cluster's. ${wayOut}`)
}
