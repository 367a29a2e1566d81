import { html } from './dom.js'
import type { Value } from './shapes.js'
import { literal, size } from './text.js'

export const previewBytes = 4000
const hexBytes = 128

/** The start of a value, and the size of all of it. */
export interface Sample {
  readonly head: Uint8Array
  readonly bytes: number
}

export function sampleOf({ value, base64 }: Value): Sample {
  if (base64 === undefined) {
    const all = new TextEncoder().encode(value ?? '')
    return { head: all.subarray(0, previewBytes), bytes: all.length }
  }
  const head = Uint8Array.from(atob(base64.slice(0, 2 * previewBytes)), (byte) => byte.charCodeAt(0))
  const padding = base64.slice(-2).split('=').length - 1
  return { head: head.subarray(0, previewBytes), bytes: (base64.length / 4) * 3 - padding }
}

export function preview(sample: Sample): Element {
  const { head, bytes } = sample
  const text = textOf(sample)
  const shown = text === undefined ? head.subarray(0, hexBytes) : head
  const cut = shown.length < bytes ? `. The first ${size(shown.length)} are shown.` : ''
  const content = text === undefined ? hex(shown) : literal(text, { multiline: true })
  return html(
    'div',
    { class: 'preview' },
    bytes > 0 && html('pre', { tabindex: 0 }, content),
    html(
      'small',
      {},
      bytes === 0 ? 'An empty value' : `${text === undefined ? 'Binary' : 'Text'}, ${size(bytes)}${cut}`,
    ),
  )
}

function textOf({ head, bytes }: Sample): string | undefined {
  if (head.filter((byte) => byte < 9).length > Math.max(2, head.length / 16)) return undefined
  try {
    // Streaming lets a sample end in the middle of a character.
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(head, { stream: head.length < bytes })
  } catch {
    return undefined
  }
}

function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ')
}
