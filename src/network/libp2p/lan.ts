import { createHmac, randomBytes } from 'node:crypto'
import { createSocket, type RemoteInfo } from 'node:dgram'
import { once } from 'node:events'
import { promisify } from 'node:util'
import type { Libp2p } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import multicastDns from 'multicast-dns'
import { messageOf } from '../../model/errors.js'
import { type Log, type Runtime, Timer } from '../../model/runtime.js'
import { guarded } from '../transport/guarded.js'
import { ownInterfaces } from '../transport/interfaces.js'
import { splitPeerId, withPeerId } from '../transport/transport.js'
import { listeningAddresses } from './listening.js'

export interface LanOptions {
  readonly libp2p: Libp2p
  readonly secret: Uint8Array
  readonly runtime: Runtime
  readonly log: Log
  readonly onFound: (peerId: string, addresses: string[]) => void
}

type Done = (error: Error | null) => void

const announceEveryMs = 10_000
/** Queries that come together get one answer, which bounds what a flood of them can cause. */
const answerAfterMs = 250
const ttlSeconds = 120
const addressField = 'dnsaddr='

/**
 * Finds this cluster's nodes on every IPv4 LAN of the machine, with the records of libp2p's mDNS specification. The
 * service name is derived from the cluster's secret, so clusters that share a network do not dial each other.
 * libp2p's own module sends along the default route alone, and so nothing at all on a LAN with no gateway.
 * Returns a function that stops the search.
 */
export async function searchLan({ libp2p, secret, runtime, log, onFound }: LanOptions): Promise<() => Promise<void>> {
  const service = `_ps${createHmac('sha256', secret).update('peelsync/mdns').digest('hex').slice(0, 12)}._udp.local`
  const instance = `${randomBytes(16).toString('hex')}.${service}`
  const self = libp2p.peerId.toString()
  const socket = createSocket({ type: 'udp4', reuseAddr: true })
  const mdns = multicastDns({ socket }) as multicastDns.MulticastDNS & { update(): void }
  // The library lists the interfaces on a bare interval of its own, to join the group on each.
  const joinGroups = mdns.update.bind(mdns)
  mdns.update = () => {
    try {
      joinGroups()
    } catch (error) {
      log.debug({}, `mDNS: ${messageOf(error)}`)
    }
  }
  const close = (): Promise<void> => new Promise((resolve) => mdns.destroy(resolve))
  mdns.on('error', (error) => log.debug({}, `mDNS: ${messageOf(error)}`))
  await once(mdns, 'ready').catch(async (error: unknown) => {
    await close()
    throw error
  })

  const query = promisify((done: Done) => mdns.query([{ name: service, type: 'PTR' }], done))
  const respond = promisify((packet: multicastDns.ResponseOutgoingPacket, done: Done) => mdns.respond(packet, done))
  const asked = new Set<string>()
  const speakFrom = async (host: string): Promise<void> => {
    socket.setMulticastInterface(host)
    if (!asked.has(host)) await query()
    asked.add(host)
    const records = listeningAddresses(libp2p)
      .filter((address) => isAt(host, address))
      .map((address) => ({ name: instance, type: 'TXT' as const, data: addressField + withPeerId(address, self) }))
    const answers = [{ name: service, type: 'PTR' as const, data: instance }, ...records]
    if (records.length > 0) await respond({ answers: answers.map((answer) => ({ ...answer, ttl: ttlSeconds })) })
  }
  // The interface is a setting of the one socket, so sends take turns.
  let speaking = Promise.resolve()
  const announcing = new Timer(runtime, () => {
    announcing.restart(announceEveryMs)
    for (const host of lanHosts(log)) {
      speaking = speaking
        .then(() => speakFrom(host))
        .catch((error: unknown) => log.debug({ host }, `mDNS: ${messageOf(error)}`))
    }
  })
  announcing.restart(0)

  mdns.on('query', ({ questions }) => {
    if (questions.some(({ name }) => name === service)) announcing.within(answerAfterMs)
  })
  const hear = (response: multicastDns.ResponsePacket, sender: RemoteInfo): void => {
    const found = nodeIn(response, sender, service)
    if (found !== undefined && found.peerId !== self) onFound(found.peerId, found.addresses)
  }
  mdns.on('response', guarded(log, 'reading an mDNS answer', hear))
  return async () => {
    mdns.removeAllListeners('query').removeAllListeners('response')
    announcing.stop()
    await speaking
    await close()
  }
}

/** Anyone on the LAN can send this, so it may name only the sender's own address: nobody else gets dialled by it. */
function nodeIn(
  { answers, additionals }: multicastDns.ResponsePacket,
  sender: RemoteInfo,
  service: string,
): { peerId: string; addresses: string[] } | undefined {
  const named = [...answers, ...additionals]
    .flatMap((record) => (record.type === 'TXT' && record.name.endsWith(`.${service}`) ? record.data : []))
    .map(String)
    .filter((text) => text.startsWith(addressField))
    .map((text) => splitPeerId(text.slice(addressField.length)))
    .filter(({ base }) => isAt(sender.address, base))
  const peerId = named.at(0)?.peerId
  if (peerId === undefined || !isPeerId(peerId)) return undefined
  return { peerId, addresses: named.filter((one) => one.peerId === peerId).map(({ base }) => base) }
}

function isAt(host: string, address: string): boolean {
  return /^\/ip4\/([\d.]+)\/tcp\/\d{1,5}$/.exec(address)?.[1] === host
}

function isPeerId(text: string): boolean {
  try {
    return peerIdFromString(text).toString() === text
  } catch {
    return false
  }
}

function lanHosts(log: Log): string[] {
  return ownInterfaces(log)
    .filter(({ family, internal }) => family === 'IPv4' && !internal)
    .map(({ address }) => address)
}
