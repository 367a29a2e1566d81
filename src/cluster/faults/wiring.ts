import { edgesOf, type Shape } from '../plan/shape.js'
import { TcpProxy } from './proxy.js'

interface Edge {
  readonly listener: number
  readonly dialler: number
  readonly proxy: TcpProxy
}

/** The network of a test cluster: a proxy for each edge, which the higher node dials to reach the lower. */
export class Wiring {
  sides: number[][] | null = null
  delayMs = 0
  private readonly edges: Edge[] = []
  /** Of the nodes that are plugged in. One that only dials has none. */
  private readonly ports = new Map<number, number | undefined>()

  static async start(shape: Shape): Promise<Wiring> {
    const wiring = new Wiring()
    try {
      for (const [listener, dialler] of edgesOf(shape))
        wiring.edges.push({ listener, dialler, proxy: await TcpProxy.start() })
    } catch (error) {
      await wiring.close()
      throw error
    }
    return wiring
  }

  get bytes(): number {
    return this.edges.reduce((sum, { proxy }) => sum + proxy.bytes, 0)
  }

  addressesToDial(node: number): string[] {
    return this.edges.filter(({ dialler }) => dialler === node).map(({ proxy }) => proxy.address)
  }

  /** The edges that carry traffic now. */
  openEdges(): Omit<Edge, 'proxy'>[] {
    return this.edges.filter((edge) => this.isOpen(edge))
  }

  plugIn(node: number, port: number | undefined): void {
    this.ports.set(node, port)
    this.apply()
  }

  unplug(node: number): void {
    this.ports.delete(node)
    this.apply()
  }

  split(sides: number[][] | null): void {
    this.sides = sides
    this.apply()
  }

  delay(ms: number): void {
    this.delayMs = ms
    this.apply()
  }

  async close(): Promise<void> {
    await Promise.all(this.edges.map(({ proxy }) => proxy.close()))
  }

  private isOpen({ listener, dialler }: Edge): boolean {
    const onOneSide = this.sides?.some((side) => side.includes(listener) && side.includes(dialler)) ?? true
    return onOneSide && this.ports.has(listener) && this.ports.has(dialler)
  }

  private apply(): void {
    for (const edge of this.edges) {
      edge.proxy.targetPort = this.ports.get(edge.listener)
      edge.proxy.line = { delayMs: this.delayMs, bytesPerSecond: 0 }
      if (this.isOpen(edge)) edge.proxy.mend()
      else edge.proxy.cut()
    }
  }
}
