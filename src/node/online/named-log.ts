import type { Directory } from '../../membership/directory.js'
import type { Log } from '../../model/runtime.js'

/** Adds the member's name to every line that is about a peer. */
export function withNames(log: Log, roster: Pick<Directory, 'nameOf'>): Log {
  const at =
    (level: keyof Log) =>
    (fields: { peerId?: string }, message: string): void => {
      const member = fields.peerId === undefined ? undefined : roster.nameOf(fields.peerId)
      log[level](member === undefined ? fields : { member, ...fields }, message)
    }
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
}
