import { once } from 'node:events'
import { styleText } from 'node:util'

/** Controls, and the marks that reorder or break a line. */
const unprintable = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu

/** Text that cannot act on a terminal. The escapes are JSON's, so JSON stays valid through this. */
export function printable(text: string): string {
  return text.replace(unprintable, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

export function toJson(value: unknown): string {
  return printable(JSON.stringify(value))
}

/** Waits for a slow reader, so that long output takes no memory. */
export async function write(chunk: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(chunk)) await once(process.stdout, 'drain')
}

/** Prints a result, as JSON or as lines for people. Text from keys or peers in those lines has been made printable. */
export function report(
  json: boolean | undefined,
  result: unknown,
  lines: () => string | readonly string[],
): Promise<void> {
  return write(
    json
      ? `${toJson(result)}\n`
      : [lines()]
          .flat()
          .map((line) => `${line}\n`)
          .join(''),
  )
}

/** A remark that is no part of the result. */
export function note(message: string): void {
  process.stderr.write(`${message.split('\n').map(printable).join('\n')}\n`)
}

export function complain(message: string): void {
  process.stderr.write(paint('red', 'error: ', process.stderr))
  note(message)
}

export function usesColour(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
}

export function paint(
  style: Parameters<typeof styleText>[0],
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  return usesColour(stream) ? styleText(style, text, { validateStream: false }) : text
}

/** Pads every column but the last, which alone may hold colour. */
export function columns(rows: readonly (readonly string[])[], indent = ''): string[] {
  const widthOf = (column: number): number => rows.reduce((most, row) => Math.max(most, row.at(column)?.length ?? 0), 0)
  const widths = (rows.at(0) ?? []).map((_, column) => widthOf(column))
  return rows.map((row) =>
    (indent + row.map((cell, i) => (i + 1 < row.length ? cell.padEnd(widths[i]) : cell)).join('  ')).trimEnd(),
  )
}
