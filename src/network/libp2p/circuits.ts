import { setMaxListeners } from 'node:events'
import { raceSignal } from 'race-signal'
import { circuitRelayServer, circuitRelayTransport, RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { type Connection, serviceCapabilities, type Stream } from '@libp2p/interface'
import * as lengthPrefixed from 'it-length-prefixed'
import type { ServiceFactoryMap } from 'libp2p'
import { reader } from 'protons-runtime'
import { isRelayed } from '../transport/transport.js'

// libp2p's circuits, without its reservations. Its relay drops one two hours after the first renewal, however often it
// is renewed, and its client times renewals by the difference between the two wall clocks.

type ServerFactory = ReturnType<typeof circuitRelayServer>
type TransportFactory = ReturnType<typeof circuitRelayTransport>

/** The end of the year 9999, in seconds: in the future by any clock, so that libp2p's own client takes it. */
const neverExpires = 253_402_300_799
const maxCircuitsPerConnection = 256
/** A `HopMessage` of the type `RESERVE`. */
const reserveRequest = Uint8Array.of(0x08, 0)
const maxAnswerBytes = 4096
const statusOk = 100
const tags = { reservation: 0x1a, status: 0x28, expire: 0x08 } as const

export function isCircuit({ protocol }: Stream): boolean {
  return protocol.startsWith('/libp2p/circuit/')
}

export function circuitServices(isRelay: boolean): ServiceFactoryMap {
  return {
    // The transport asks for identify, but only its search for relays uses it. The real one would cost 1.5 KB a
    // connection, and tell outsiders this node's addresses.
    identify: () => ({ [serviceCapabilities]: ['@libp2p/identify'] }),
    ...(isRelay && { relay: relayServer }),
  }
}

export const circuitTransport: TransportFactory = (components) => {
  const transport = circuitRelayTransport()(components)
  // Otherwise it reserves a place on anyone that offers it a circuit, before it asks the gater.
  replaceIn(transport, { hasReservation: () => true })
  // Its own filter does not know a relay whose WebSocket has a path.
  transport.dialFilter = (addresses) => addresses.filter((address) => isRelayed(address.toString()))
  return transport
}

/** Keeps no reservations, so none can lapse or run out: the gater lets members through to any that is connected. */
const relayServer: ServerFactory = (components) => {
  const server = circuitRelayServer({
    maxInboundHopStreams: maxCircuitsPerConnection,
    maxOutboundStopStreams: maxCircuitsPerConnection,
  })(components)
  const unlimited = { signal: new AbortController().signal }
  setMaxListeners(0, unlimited.signal)
  replaceIn(server, { reserve: () => ({ status: 'OK', expire: neverExpires }), get: () => unlimited })
  return server
}

function replaceIn(owner: object, methods: object): void {
  Object.assign((owner as { reservationStore: object }).reservationStore, methods)
}

/** Asks the relay at the other end for a place. One that lapses must be asked for again. No wall clock is read. */
export async function reserve(connection: Connection, signal: AbortSignal): Promise<{ lapses: boolean }> {
  const stream = await connection.newStream(RELAY_V2_HOP_CODEC, { signal })
  try {
    stream.send(lengthPrefixed.encode.single(reserveRequest))
    const answers = lengthPrefixed.decode(stream, { maxDataLength: maxAnswerBytes })
    const answer = await raceSignal(answers.next(), signal)
    if (answer.done) throw new Error('it did not answer')
    const message = answer.value.subarray()
    const status = fieldOf(message, tags.status)?.uint32()
    if (status !== statusOk) throw new Error(`it answered with the status ${status}`)
    await stream.close({ signal })
    const reservation = fieldOf(message, tags.reservation)?.bytes() ?? new Uint8Array()
    return { lapses: fieldOf(reservation, tags.expire)?.uint64Number() !== neverExpires }
  } catch (error) {
    stream.abort(error as Error)
    throw error
  }
}

/** A reader that stands at a field's value. The library does not export its messages. */
function fieldOf(message: Uint8Array, tag: number): ReturnType<typeof reader> | undefined {
  const fields = reader(message)
  while (fields.pos < fields.len) {
    const found = fields.uint32()
    if (found === tag) return fields
    fields.skipType(found & 7)
  }
  return undefined
}
