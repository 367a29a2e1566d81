import { inSubnets, isSubnet } from '../../transport/subnets.js'
import type { WebAddress } from '../../transport/web-address.js'

export interface Proxy {
  /** The variable that named it. */
  readonly variable: string
  readonly host: string
  readonly port: number
  readonly isSecure: boolean
  /** The value of `Proxy-Authorization`, which is a secret. */
  readonly authorization: string | undefined
}

const forTls = ['https_proxy', 'HTTPS_PROXY']
/** A WebSocket needs a tunnel even without TLS, which is what the proxy for HTTPS gives. */
const forPlain = ['http_proxy', 'HTTP_PROXY', ...forTls]

/** The proxy that the environment names for an address. The variables are read as curl reads them. */
export function proxyFor(target: WebAddress, env: NodeJS.ProcessEnv = process.env): Proxy | undefined {
  const variable = (target.isSecure ? forTls : forPlain).find((name) => env[name]?.trim())
  const exceptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().match(/[^\s,]+/g) ?? []
  if (variable === undefined || exceptions.some((exception) => covers(exception, target))) return undefined
  return parseProxy(variable, env[variable]?.trim() ?? '')
}

function covers(exception: string, { host, port }: WebAddress): boolean {
  const [, bracketed, plain, onlyPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(exception) ?? []
  const name = bracketed ?? plain ?? exception
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false
  if (isSubnet(name)) return inSubnets([name])(host)
  const dotted = (text: string): string => `.${text.toLowerCase().replaceAll(/^\*?\.|\.$/g, '')}`
  return name === '*' || dotted(host).endsWith(dotted(name))
}

/** No error repeats the value, which may hold a password. */
function parseProxy(variable: string, value: string): Proxy {
  const written = value.includes('://') ? value : `http://${value}`
  const url = URL.canParse(written) ? new URL(written) : undefined
  if (url === undefined || !['http:', 'https:'].includes(url.protocol) || /[/?#].*@/.test(written.split('://')[1])) {
    throw new Error(
      `${variable} must be an http:// or https:// URL, with any special sign in a password percent-encoded`,
    )
  }
  const isSecure = url.protocol === 'https:'
  // The URL is ASCII by now, so each escape is one byte.
  const login = `${url.username}:${url.password}`.replaceAll(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  )
  return {
    variable,
    host: url.hostname.replaceAll(/^\[|\]$/g, ''),
    port: Number(url.port || (isSecure ? 443 : 80)),
    isSecure,
    authorization: login === ':' ? undefined : `Basic ${Buffer.from(login, 'latin1').toString('base64')}`,
  }
}
