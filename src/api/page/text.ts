import { html } from './dom.js'

const unseenInNames = /([\p{Cc}\p{Cf}\p{Zl}\p{Zp}])/u
const unseenInValues = /(?![\n\t]|\r\n)([\p{Cc}\p{Cf}\p{Zl}\p{Zp}])/u
const timeUnits = Object.entries({ days: 86_400_000, h: 3_600_000, min: 60_000 })

/** Text from a user or a peer. Control and direction characters show as their code points, and reorder nothing. */
export function literal(text: string, { multiline = false } = {}): Element {
  const parts = text.split(multiline ? unseenInValues : unseenInNames)
  return html('bdi', { dir: 'ltr' }, ...parts.map((part, i) => (i % 2 === 0 ? part : codePoint(part))))
}

function codePoint(character: string): Element {
  const digits = (character.codePointAt(0) ?? 0).toString(16).toUpperCase()
  return html('span', { class: 'escape' }, `U+${digits.padStart(4, '0')}`)
}

export function size(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3))
  if (rounded < 1000) return `${Math.round(bytes)} B`
  const power = Math.min(4, Math.floor(Math.log10(rounded) / 3))
  return `${rounded / 1000 ** power} ${' kMGT'[power]}B`
}

export function number(count: number): string {
  return count.toLocaleString('en')
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? '' : 's'}`
}

/** Peer ids all begin alike, so it is the end that tells them apart. */
export function shortId(peerId: string): string {
  return `…${peerId.slice(-6)}`
}

/** A member by its name, or else by its peer id, which is the tooltip in either case. */
export function named({ name, peerId }: { readonly name: string | null; readonly peerId: string }): Element {
  return html(name === null ? 'code' : 'span', { title: peerId }, name === null ? shortId(peerId) : literal(name))
}

export function span(ms: number): string {
  const [unit, unitMs] = timeUnits.find(([, length]) => ms >= 2 * length) ?? ['s', 1000]
  return `${number(Math.round(ms / unitMs))} ${unit}`
}

export function moment(time: number): string {
  const date = new Date(time)
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString()
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
