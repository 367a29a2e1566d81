import type { SeededRuntime } from './memory-runtime.js'

const wordOf = (chance: SeededRuntime) => chance.below(36 ** (2 + chance.below(5))).toString(36)
const lineOf = (chance: SeededRuntime) => Array.from({ length: 6 + chance.below(8) }, () => wordOf(chance)).join(' ')

export function prose(chance: SeededRuntime, lines: number): Buffer {
  return Buffer.from(Array.from({ length: lines }, () => lineOf(chance)).join('\n'))
}

/** One line is moved, one made longer, and one put in or taken out. */
export function editedText(chance: SeededRuntime, text: Uint8Array): Buffer {
  const lines = Buffer.from(text).toString().split('\n')
  const anyLine = () => chance.below(lines.length)
  const moved = lines.splice(anyLine(), 1)
  lines.splice(chance.below(lines.length + 1), 0, ...moved)
  lines[anyLine()] += ` ${wordOf(chance)}`
  if (chance.below(2) === 0 && lines.length > 1) lines.splice(anyLine(), 1)
  else lines.splice(anyLine(), 0, lineOf(chance))
  return Buffer.from(lines.join('\n'))
}
