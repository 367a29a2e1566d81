import { readFileSync } from 'node:fs'

const unitBytes: Record<string, number> = { KiB: 2 ** 10, MiB: 2 ** 20 }

/** The limits as the manual lists them. */
export const rows = readFileSync(new URL('../../docs/reference/limits.md', import.meta.url), 'utf8')
  .split('\n')
  .filter((line) => line.startsWith('| `'))
  .map((line) => line.split('|').map((cell) => cell.trim().replaceAll('`', '')))
  .map(([, name, size, , pastIt]) => {
    const [digits, unit] = size.replaceAll(',', '').split(' ')
    return { name, value: Number(digits) * (unitBytes[unit] ?? 1), pastIt }
  })
