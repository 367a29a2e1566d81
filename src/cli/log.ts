import { pino } from 'pino'
import type { Log } from '../model/runtime.js'
import { printable } from './output.js'

/** Logs to standard error: readable lines on a terminal, and JSON anywhere else. */
export async function createLog(level: string, colorize: boolean): Promise<Log> {
  const options = { level, base: undefined }
  if (!process.stderr.isTTY) return pino<never>(options, process.stderr)
  const { prettyFactory } = await import('pino-pretty')
  const prettify = prettyFactory({ colorize, singleLine: true, translateTime: 'SYS:HH:MM:ss' })
  // Collection names and addresses come from peers. The formatter undoes JSON's escapes, so they are made twice.
  const defuse = (_name: string, value: unknown): unknown => (typeof value === 'string' ? printable(value) : value)
  return pino<never>(options, { write: (line) => process.stderr.write(prettify(JSON.parse(line, defuse))) })
}
