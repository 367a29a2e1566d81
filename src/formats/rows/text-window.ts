import { atLine, badFile } from './rows.js'

/** LF, CRLF and CR each end a line. A CR counts only once the character after it is known not to be LF. */
export function countLineBreaks(text: string, end = text.length): number {
  let count = 0
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++
  for (let at = text.indexOf('\r'); at >= 0 && at < end; at = text.indexOf('\r', at + 1)) {
    if (text[at + 1] !== '\n') count++
  }
  return count
}

/** Raised by a decoder, after it has handed over the text before the fault, so that the window can name the line. */
export class UndecodableText extends Error {}

/** The part of a text stream that a reader has not finished with, and its place in the file. */
export class TextWindow {
  text = ''
  ended = false
  #firstLine = 1
  readonly #chunks: AsyncIterator<string>

  constructor(chunks: AsyncIterator<string>) {
    this.#chunks = chunks
  }

  lineAt(offset: number): number {
    return this.#firstLine + countLineBreaks(this.text, offset)
  }

  /** Forgets the text before `offset`, except for a last CR, whose LF may be yet to come. */
  drop(offset: number): void {
    const end = !this.ended && offset === this.text.length && this.text.endsWith('\r') ? offset - 1 : offset
    this.#firstLine = this.lineAt(end)
    this.text = this.text.slice(end)
  }

  /** Reads until the window holds `chars` characters or the stream ends. */
  async fill(chars: number): Promise<void> {
    try {
      while (!this.ended && this.text.length < chars) {
        const next = await this.#chunks.next()
        if (next.done === true) this.ended = true
        else this.text += next.value
      }
    } catch (error) {
      throw error instanceof UndecodableText ? atLine(this.lineAt(this.text.length), badFile(error.message)) : error
    }
  }
}
