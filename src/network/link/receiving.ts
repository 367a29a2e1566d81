import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import type { Body, Kind } from '../../sync/wire/frames.js'
import type { Incoming, Wire } from '../../sync/wire/wire.js'
import { Goodbye } from './goodbye.js'

/** The next message. A goodbye, or the end of the channel, is thrown. */
export async function receive(wire: Wire): Promise<Incoming> {
  const incoming = await wire.next()
  if (incoming === undefined) throw failure('UNREACHABLE', 'The connection was closed.')
  const { message } = incoming
  if (message.kind === 'goodbye')
    throw new Goodbye(message.body.reason, 'theirs', message.body.notice, message.body.issuerGrant)
  return incoming
}

export async function expect<K extends Kind>(wire: Wire, kind: K): Promise<Body<K>> {
  const { message } = await receive(wire)
  if (message.kind !== kind) throw malformed(`"${message.kind}" came where "${kind}" was due`)
  return message.body as Body<K>
}
