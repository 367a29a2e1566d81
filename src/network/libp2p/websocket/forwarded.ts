import { isIP } from 'node:net'

/**
 * The IP address that a request came from. Each proxy adds its client to the end of `X-Forwarded-For`, and whatever
 * stands before that is the client's own claim. So the list is believed from its end, for as long as a trusted proxy speaks.
 */
export function clientOf(peer: string, forwardedFor: string, isTrusted: (host: string) => boolean): string {
  let client = bare(peer)
  for (const claimed of forwardedFor.split(',').map(bare).toReversed()) {
    if (!isTrusted(client) || isIP(claimed) === 0) break
    client = claimed
  }
  return client
}

/** Without a zone, the port that some proxies add, or IPv6's wrapping of an IPv4 address. */
function bare(address: string): string {
  return address
    .trim()
    .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
    .replaceAll(/^::ffff:(?=\d+\.)|%.*/gi, '')
}
