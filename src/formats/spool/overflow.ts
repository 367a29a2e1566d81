import { SpoolFile } from './file.js'

const lookEveryMs = 50
const lengthBytes = 4

export interface OverflowOptions {
  /** Resolves when the consumer has taken the chunk. */
  readonly send: (chunk: string) => Promise<void>
  /** Whether the source can no longer wait for the consumer. */
  readonly mustHurry: () => boolean
  readonly spoolDir: string
}

/** Passes text on at its consumer's pace until the source must hurry, and from then on through a scratch file. */
export class Overflow {
  private readonly options: OverflowOptions
  private sending: Promise<void> = Promise.resolve()
  private spool: SpoolFile | undefined

  constructor(options: OverflowOptions) {
    this.options = options
  }

  async add(chunk: string): Promise<void> {
    if (this.spool === undefined && (await this.consumerKeepsUp())) {
      this.sending = this.options.send(chunk)
      // Its failure is thrown by whatever waits for it next.
      this.sending.catch(() => {})
      return
    }
    this.spool ??= await SpoolFile.create(this.options.spoolDir, 'export')
    const entry = Buffer.allocUnsafe(lengthBytes + Buffer.byteLength(chunk))
    entry.writeUInt32BE(entry.write(chunk, lengthBytes))
    await this.spool.append(entry)
  }

  /** Resolves when the consumer has taken everything. */
  async finish(): Promise<void> {
    try {
      await this.drain()
    } finally {
      await this.spool?.close()
    }
  }

  private async drain(): Promise<void> {
    const { spool } = this
    await this.sending
    if (spool === undefined) return
    for (let at = 0; at < spool.size;) {
      const length = Buffer.alloc(lengthBytes)
      await spool.read(length, at)
      const chunk = Buffer.allocUnsafe(length.readUInt32BE())
      await spool.read(chunk, at + lengthBytes)
      await this.options.send(chunk.toString())
      at += lengthBytes + chunk.length
    }
  }

  private async consumerKeepsUp(): Promise<boolean> {
    const { mustHurry } = this.options
    let lookout: NodeJS.Timeout | undefined
    try {
      return await new Promise<boolean>((resolve, reject) => {
        this.sending.then(() => resolve(true), reject)
        const look = (): void => (mustHurry() ? resolve(false) : void (lookout = setTimeout(look, lookEveryMs)))
        // The first look comes at once, for a consumer that is slow and never stops.
        lookout = setTimeout(look)
      })
    } finally {
      clearTimeout(lookout)
    }
  }
}
