import { type LoggerOptions, pino } from 'pino'
import type { Log } from '../../model/runtime.js'
import type { LogFile } from './log-file.js'
import { printable } from './output.js'

type Fields = Readonly<Record<string, unknown>>

/** What may wait in memory for a reader of the log that has fallen behind. */
const maxUnreadBytes = 1024 * 1024

/** Logs to standard error: readable lines on a terminal, and JSON anywhere else. `file` is where that leads, if known. */
export async function createLog(level: string, colorize: boolean, file?: LogFile): Promise<Log> {
  const options = { level, base: undefined }
  if (file !== undefined) return pino<never>(options, file)
  if (!process.stderr.isTTY) return droppingLog(options)
  const { prettyFactory } = await import('pino-pretty')
  const prettify = prettyFactory({ colorize, singleLine: true, translateTime: 'SYS:HH:MM:ss' })
  // Collection names and addresses come from peers. The formatter undoes JSON's escapes, so they are made twice.
  const defuse = (_name: string, value: unknown): unknown => (typeof value === 'string' ? printable(value) : value)
  const write = (line: string): unknown => process.stderr.write(prettify(byName(JSON.parse(line, defuse) as Fields)))
  return pino<never>(options, { write })
}

/** A person knows a member by its name, and a peer id beside that would fill half the line. */
function byName(fields: Fields): Fields {
  return fields.member === undefined ? fields : { ...fields, peerId: undefined }
}

/** A full pipe costs lines, and neither memory nor time. The first line that fits again is followed by their count. */
function droppingLog(options: LoggerOptions): Log {
  let dropped = 0
  const write = (line: string): void => {
    if (process.stderr.writableLength > maxUnreadBytes) {
      dropped++
      return
    }
    process.stderr.write(line)
    const lines = dropped
    dropped = 0
    if (lines > 0) log.warn({ lines }, 'log lines were dropped, since nothing read them')
  }
  const log = pino<never>(options, { write })
  return log
}
