import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net'

export interface Line {
  /** Each way. */
  readonly delayMs: number
  /** Each way. Zero is no limit. */
  readonly bytesPerSecond: number
}

const loopback = '127.0.0.1'
/** What one direction holds before it stops reading, as a real line's buffers would. */
const maxHeldBytes = 256 * 1024
const maxPacketBytes = 4 * 1024

/** A TCP forwarder on loopback that counts what crosses it, and can be cut, silenced, delayed or slowed. */
export class TcpProxy {
  /** Payload bytes in both directions. */
  bytes = 0
  /** Where new connections go. With none, they are dropped. */
  targetPort: number | undefined
  line: Line = { delayMs: 0, bytesPerSecond: 0 }
  private readonly server: Server
  private readonly sockets = new Set<Socket>()
  private readonly pumps = new Set<() => void>()
  private state: 'open' | 'cut' | 'silent' = 'open'

  private constructor(targetPort: number | undefined) {
    this.targetPort = targetPort
    this.server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => this.forward(client))
  }

  static async start(targetPort?: number): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort)
    await once(proxy.server.listen(0, loopback), 'listening')
    return proxy
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port
  }

  /** The sockets that are open, on either side. */
  get connections(): number {
    return this.sockets.size
  }

  get address(): string {
    return `/ip4/${loopback}/tcp/${this.port}`
  }

  /** Ends every connection, and drops new ones until `mend`. */
  cut(): void {
    this.state = 'cut'
    for (const socket of this.sockets) socket.destroy()
  }

  /** Passes nothing on and closes nothing, until `mend`. */
  silence(): void {
    this.state = 'silent'
  }

  mend(): void {
    this.state = 'open'
    for (const pump of this.pumps) pump()
  }

  async close(): Promise<void> {
    this.cut()
    if (this.server.listening) await once(this.server.close(), 'close')
  }

  private forward(client: Socket): void {
    if (this.state === 'cut' || this.targetPort === undefined) {
      client.destroy()
      return
    }
    const target = connect({ host: loopback, port: this.targetPort, noDelay: true, allowHalfOpen: true })
    this.carry(client, target)
    this.carry(target, client)
  }

  private carry(from: Socket, to: Socket): void {
    // Null is the end of the stream, and takes its turn behind the data.
    const held: { packet: Buffer | null; dueMs: number }[] = []
    let heldBytes = 0
    let lineFreeAtMs = 0
    let timer: NodeJS.Timeout | undefined

    const pump = (): void => {
      clearTimeout(timer)
      while (held.length > 0 && this.state === 'open' && !to.writableNeedDrain) {
        const { packet, dueMs } = held[0]
        const waitMs = dueMs - performance.now()
        if (waitMs > 0) {
          timer = setTimeout(pump, waitMs)
          break
        }
        held.shift()
        heldBytes -= packet?.length ?? 0
        this.bytes += packet?.length ?? 0
        if (packet !== null) to.write(packet)
        else if (from.destroyed) to.destroySoon()
        else to.end()
      }
      if (heldBytes > maxHeldBytes) from.pause()
      else from.resume()
    }
    const hold = (packet: Buffer | null): void => {
      const { delayMs, bytesPerSecond } = this.line
      heldBytes += packet?.length ?? 0
      lineFreeAtMs =
        Math.max(lineFreeAtMs, performance.now()) + (bytesPerSecond && ((packet?.length ?? 0) * 1000) / bytesPerSecond)
      held.push({ packet, dueMs: lineFreeAtMs + delayMs })
    }

    this.sockets.add(from)
    this.pumps.add(pump)
    from.on('data', (chunk: Buffer) => {
      const step = this.line.bytesPerSecond > 0 ? maxPacketBytes : chunk.length
      for (let at = 0; at < chunk.length; at += step) hold(chunk.subarray(at, at + step))
      pump()
    })
    for (const event of ['end', 'close']) {
      from.on(event, () => {
        hold(null)
        pump()
      })
    }
    from.on('close', () => this.sockets.delete(from))
    // An error is followed by `close`, which is passed on.
    from.on('error', () => {})
    to.on('drain', pump)
    to.on('close', () => {
      this.pumps.delete(pump)
      held.length = 0
      heldBytes = 0
      pump()
    })
  }
}
