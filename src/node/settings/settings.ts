import { existsSync, readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parse as parseToml } from 'smol-toml'
import { isName, nameRule } from '../../membership/names.js'
import { failure, messageOf } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { isSubnet } from '../../network/transport/subnets.js'
import { defaultTuning } from '../../sync/exchange/tuning.js'
import { onDisk } from '../system/files.js'
import { pathsIn } from '../system/paths.js'
import { addressExample, parseAddress, parseListenAddress, parseOwnAddress, splitHostPort } from './addresses.js'
import { isServiceVariable } from './service-variables.js'
import { parseDuration, parseDurationOrZero, parseRate, parseSize } from './units.js'

const logLevels = ['debug', 'info', 'warn', 'error', 'silent'] as const

/** Settings as a program gives them. In `config.toml` the names are in snake case, and as variables `PEELSYNC_NAME`. */
export interface SettingsInput {
  /** The name to found a cluster with, or to ask for on joining one. By default it is made from the host's name. */
  readonly name?: string | undefined
  /** Addresses to listen on. None means that the node only dials. */
  readonly listen?: readonly string[] | undefined
  /** Addresses to tell the cluster in place of those, as behind a forwarded port. */
  readonly announce?: readonly string[] | undefined
  /** A file of certificates that `wss://` dials trust, beside those that come with Node. */
  readonly caFile?: string | undefined
  /** IP addresses or ranges of the reverse proxies whose `X-Forwarded-For` is believed. By default, loopback. */
  readonly trustedProxies?: readonly string[] | undefined
  /** Addresses that are always kept linked. */
  readonly peers?: readonly string[] | undefined
  /** Whether to dial members that the cluster tells of, or only `peers`. */
  readonly discovery?: boolean | undefined
  /** How many links the node dials. */
  readonly neighbours?: number | undefined
  readonly mdns?: boolean | undefined
  readonly relay?: boolean | undefined
  /** How many links the node takes. */
  readonly maxLinks?: number | undefined
  /** A time such as "1h": how long a member may be without a link before it counts as missing. */
  readonly missingAfter?: string | undefined
  /** Patterns of the collections to sync. None means all. */
  readonly subscribe?: readonly string[] | undefined
  /** Patterns of the collections that the node uploads, and downloads nothing of. */
  readonly sendOnly?: readonly string[] | undefined
  /** How long after delivery the node drops its copy of a send-only write. The setting is `keep_sent`, a time. */
  readonly keepSentMs?: number | undefined
  /** Bytes a second, or text such as "64KB". Zero is no limit. */
  readonly uploadLimit?: number | string | undefined
  readonly downloadLimit?: number | string | undefined
  /** A time such as "25s": how often an idle link compares digests. */
  readonly heartbeat?: string | undefined
  /** A time such as "2m": how long a link may be silent, or an exchange without progress. */
  readonly stallTimeout?: string | undefined
  /** Whether a node that keeps links checks its records against their hashes, slowly, in the background. */
  readonly scrub?: boolean | undefined
}

export interface DaemonSettingsInput extends SettingsInput {
  /** `host:port` of the HTTP API. */
  readonly api?: string | undefined
  /** Names other than its own address that the API answers to. */
  readonly apiHosts?: readonly string[] | undefined
  /** A ticket to redeem on starting, unless the node is a member already. */
  readonly join?: string | undefined
  readonly logLevel?: string | undefined
  /** Bytes, or text such as "10MB": the size at which `daemon.log` is rotated. Zero is never. */
  readonly logMaxSize?: number | string | undefined
}

export interface Settings {
  readonly name: string | undefined
  /** Undefined leaves it to the caller: a daemon listens on the default port, a library node nowhere. */
  readonly listen: readonly string[] | undefined
  readonly announce: readonly string[]
  readonly caFile: string | undefined
  readonly trustedProxies: readonly string[]
  readonly peers: readonly string[]
  readonly discovery: boolean
  readonly neighbours: number
  readonly mdns: boolean
  readonly relay: boolean
  readonly maxLinks: number
  /** Milliseconds. */
  readonly missingAfter: number
  readonly subscribe: readonly string[]
  readonly sendOnly: readonly string[]
  readonly keepSentMs: number
  readonly uploadLimit: number
  readonly downloadLimit: number
  /** Milliseconds. */
  readonly heartbeat: number
  readonly stallTimeout: number
  readonly scrub: boolean
  readonly api: { readonly host: string; readonly port: number } | undefined
  readonly apiHosts: readonly string[]
  readonly join: string | undefined
  readonly logLevel: (typeof logLevels)[number]
  /** Bytes. */
  readonly logMaxSize: number
}

export const defaultListen = ['/ip4/0.0.0.0/tcp/4747']

interface Rule<T> {
  readonly fallback: T
  readonly expected: string
  /** Undefined if the value is wrong. Text is accepted for everything, since variables and flags are text. */
  parse(value: unknown): T | undefined
  /** Takes the place of this rule for a program's option, where that has another form than people write. */
  readonly asOption?: Rule<T>
}

function scalar<T>(fallback: T, expected: string, parse: (text: string) => T | undefined): Rule<T> {
  const isScalar = (value: unknown): value is string | number | boolean =>
    ['string', 'number', 'boolean'].includes(typeof value)
  return { fallback, expected, parse: (value) => (isScalar(value) ? parse(String(value)) : undefined) }
}

function list(item: string, max: number, parse: (text: string) => string | undefined): Rule<readonly string[]> {
  return {
    fallback: [],
    expected: `a list of up to ${max} ${item}`,
    parse(value) {
      const items: unknown =
        typeof value === 'string'
          ? value
              .split(',')
              .map((part) => part.trim())
              .filter(Boolean)
          : value
      if (!Array.isArray(items) || items.length > max) return undefined
      const parsed = items.map((one) => (typeof one === 'string' ? parse(one) : undefined))
      return parsed.every((one) => one !== undefined) ? [...new Set(parsed)] : undefined
    },
  }
}

const within = (value: number | undefined, min: number, max = Infinity): number | undefined =>
  value !== undefined && value >= min && value <= max ? value : undefined
const truths = new Map([
  ['true', true],
  ['1', true],
  ['false', false],
  ['0', false],
])
const flag = (fallback: boolean): Rule<boolean> =>
  scalar(fallback, 'true or false', (text) => truths.get(text.toLowerCase()))
const rate = scalar(0, 'bytes a second, such as "64KB", from 1KB up, or 0 for no limit', (text) =>
  parseRate(text) === 0 ? 0 : within(parseRate(text), 1024),
)
const time = (fallbackMs: number): Rule<number> =>
  scalar(fallbackMs, 'a time such as "30s", from 100ms up', (text) => within(parseDuration(text), 100))
const count = (fallback: number, max: number): Rule<number> =>
  scalar(fallback, `a whole number from 1 to ${max}`, (text) =>
    /^\d+$/.test(text) ? within(Number(text), 1, max) : undefined,
  )
const timeOrZero = scalar(0, 'a time such as "1h", or "0s"', parseDurationOrZero)
const milliseconds: Rule<number> = {
  fallback: 0,
  expected: 'a number of milliseconds, from 0 up',
  parse: (value) => (typeof value === 'number' ? within(value, 0, Number.MAX_SAFE_INTEGER) : undefined),
}
const patterns = list('collection names or patterns', limits.maxPatterns, (name) =>
  name.isWellFormed() && within(Buffer.byteLength(name), 1, limits.maxCollectionNameBytes) ? name : undefined,
)
const maxPeers = 128
const MiB = 1024 * 1024
const listenForms =
  'addresses without a peer id, such as 0.0.0.0:4747 or ws://127.0.0.1:4749 (for wss://, put a web server in front)'

const rules: { readonly [Name in keyof Settings]: Rule<Settings[Name]> } = {
  name: scalar<string | undefined>(undefined, `a name of ${nameRule}`, (text) => (isName(text) ? text : undefined)),
  listen: { ...list(listenForms, limits.maxAddressesPerMember, parseListenAddress), fallback: undefined },
  announce: list(`addresses without a peer id, ${addressExample}`, limits.maxAddressesPerMember, parseOwnAddress),
  caFile: scalar<string | undefined>(undefined, 'the path of a file', (text) => text),
  trustedProxies: {
    ...list('IP addresses or ranges, such as 10.0.0.0/8', 256, (text) => (isSubnet(text) ? text : undefined)),
    fallback: ['127.0.0.1', '::1'],
  },
  peers: list(`addresses, ${addressExample}`, maxPeers, parseAddress),
  discovery: flag(true),
  neighbours: count(8, maxPeers / 2),
  mdns: flag(false),
  relay: flag(false),
  maxLinks: count(limits.maxLinks, 1_000_000),
  missingAfter: timeOrZero,
  subscribe: patterns,
  sendOnly: patterns,
  keepSentMs: { ...timeOrZero, asOption: milliseconds },
  uploadLimit: rate,
  downloadLimit: rate,
  heartbeat: time(defaultTuning.heartbeatMs),
  stallTimeout: time(defaultTuning.stallMs),
  scrub: flag(true),
  api: scalar<Settings['api']>(undefined, 'a host and port, such as 127.0.0.1:4748', splitHostPort),
  apiHosts: list('host names', 64, (name) => (/^[\w.-]+$/.test(name) ? name.toLowerCase() : undefined)),
  join: scalar<string | undefined>(undefined, 'a ticket', (text) => text),
  logLevel: scalar<Settings['logLevel']>('info', `one of ${logLevels.join(', ')}`, (text) =>
    logLevels.find((level) => level === text.toLowerCase()),
  ),
  logMaxSize: scalar(5 * MiB, 'a size from "1KB" to "256MB", or 0 for no limit', (text) =>
    parseSize(text) === 0 ? 0 : within(parseSize(text), 1024, 256 * MiB),
  ),
}

export const settingNames = Object.keys(rules) as (keyof Settings)[]
/** A time that people write has its unit in the value, and not in the name. */
export const snakeCase = (name: string): string =>
  name.replace(/Ms$/, '').replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
const variableOf = (name: string): string => `PEELSYNC_${snakeCase(name).toUpperCase()}`

interface Source {
  readonly values: Readonly<Record<string, unknown>>
  readonly spell: (name: string) => string
  readonly where: string
  readonly isOptions?: boolean
}

/** What is given, then the variables, then `config.toml`. Every source is checked whole, even where it is overridden. */
export function loadSettings(dir: string, given: DaemonSettingsInput, env: NodeJS.ProcessEnv = process.env): Settings {
  const { config } = pathsIn(dir)
  const variables = Object.entries(env).filter(
    ([name, value]) => name.startsWith('PEELSYNC_') && name !== 'PEELSYNC_DIR' && !isServiceVariable(name, value),
  )
  const sources: Source[] = [
    { values: withPathsFrom(dir, readConfig(config)), spell: snakeCase, where: ` in ${config}` },
    { values: Object.fromEntries(variables), spell: variableOf, where: ' in the environment' },
    { values: { ...given }, spell: (name) => name, where: '', isOptions: true },
  ]
  const fallbacks = Object.fromEntries(settingNames.map((name) => [name, rules[name].fallback]))
  const settings = Object.assign(fallbacks, ...sources.map(readSource)) as Settings
  if (settings.stallTimeout < 2 * settings.heartbeat) {
    throw failure(
      'INVALID_SETTING',
      'The setting stall_timeout must be at least twice heartbeat, or idle links would drop.',
    )
  }
  return settings
}

function readSource({ values, spell, where, isOptions }: Source): Partial<Settings> {
  const read: Record<string, unknown> = {}
  for (const [written, value] of Object.entries(values)) {
    const name = settingNames.find((known) => spell(known) === written)
    if (name === undefined) {
      const known = settingNames.map(spell).join(', ')
      throw failure(
        'INVALID_SETTING',
        `Unknown setting ${JSON.stringify(written)}${where}.\nThe settings are ${known}.`,
      )
    }
    const rule = (isOptions && rules[name].asOption) || rules[name]
    const isList = rule.expected.startsWith('a list')
    if (value === undefined || (value === '' && !isList)) continue
    read[name] = rule.parse(value)
    if (read[name] !== undefined) continue
    const found = name === 'join' ? '' : `, not ${JSON.stringify(value).slice(0, 200)}`
    throw failure('INVALID_SETTING', `The setting ${written}${where} must be ${rule.expected}${found}.`)
  }
  return read
}

/** A path in the file means the same from wherever a command is run. */
function withPathsFrom(dir: string, config: Record<string, unknown>): Record<string, unknown> {
  const { ca_file: path } = config
  return typeof path === 'string' && path !== '' ? { ...config, ca_file: resolve(dir, path) } : config
}

function readConfig(path: string): Record<string, unknown> {
  if (!existsSync(path)) return {}
  const bytes = onDisk(`read ${path}`, () => readFileSync(path))
  // Windows editors save UTF-16 or a byte-order mark, and the decoder drops the mark.
  const encoding =
    bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : bytes[0] === 0xfe || bytes[0] === 0 ? 'utf-16be' : 'utf-8'
  let text: string
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    // A legacy code page is harmless in a comment. In a value it would be a guess.
    text = bytes.toString('latin1').replaceAll(/#[^\r\n"']*$|^\s*#.*$/gm, '')
    if (/[\x80-\xff]/.test(text)) throw failure('INVALID_SETTING', `${path} is not valid UTF-8. Save it as UTF-8.`)
  }
  try {
    return parseToml(text.replaceAll(/\r\n?/g, '\n'))
  } catch (error) {
    // The parser's own message goes on to quote the file, which may hold a ticket.
    const line = (error as { line?: number }).line ?? '?'
    throw failure('INVALID_SETTING', `${path}, line ${line}: ${messageOf(error).split('\n')[0]}.`)
  }
}
