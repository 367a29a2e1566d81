import { SingleBar } from 'cli-progress'
import prettyMs from 'pretty-ms'

/** Quick work shows nothing. */
const showAfterMs = 500

/** A bar with the rate and the time left, on standard error, and only if that is a terminal. */
export class Progress {
  private readonly label: string
  private readonly amount: (value: number) => string
  private readonly startedMs = performance.now()
  private bar: SingleBar | undefined

  constructor(label: string, amount: (value: number) => string) {
    this.label = label
    this.amount = amount
  }

  /** A total of zero is one that is not known. */
  update(done: number, total: number): void {
    const elapsedMs = performance.now() - this.startedMs
    if (!process.stderr.isTTY || elapsedMs < showAfterMs) return
    const rate = `${this.amount(Math.round((done * 1000) / elapsedMs))}/s`
    const left =
      total > done && done > 0
        ? `, ${prettyMs((elapsedMs * (total - done)) / done, { secondsDecimalDigits: 0 })} left`
        : ''
    const text = `${this.amount(done)}, ${rate}${left}`
    if (this.bar === undefined) {
      const format = total > 0 ? `${this.label} {bar} {percentage}% {text}` : `${this.label} {text}`
      // With `linewrap` the library leaves the terminal's modes alone, so Ctrl-C cannot strand them.
      this.bar = new SingleBar({
        format,
        barsize: 16,
        clearOnComplete: true,
        linewrap: true,
        barCompleteChar: '█',
        barIncompleteChar: '░',
      })
      this.bar.start(1, 0, { text })
    }
    this.bar.setTotal(Math.max(total, done, 1))
    this.bar.update(done, { text })
  }

  stop(): void {
    this.bar?.stop()
  }
}
