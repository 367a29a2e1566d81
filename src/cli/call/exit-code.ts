import { hasCode } from '../../model/errors.js'

/** An address that no interface has, or a name that does not resolve. Either may come up later in the boot. */
const networkNotUp = /\b(EADDRNOTAVAIL|EAI_AGAIN|ENOTFOUND)\b/

/** 2 tells a service manager that trying again is of no use, and 1 that it may be. */
export function exitCodeOf(error: unknown): 1 | 2 {
  if (!hasCode(error, 'INVALID_INPUT', 'INVALID_SETTING')) return 1
  // libp2p keeps the system's code only in its message.
  const { code = '', message = '' } = (error.cause ?? {}) as Partial<NodeJS.ErrnoException>
  return networkNotUp.test(`${code} ${message}`) ? 1 : 2
}
