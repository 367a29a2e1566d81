const runs = 3

/** Nanoseconds for each item, in the fastest of three runs. `prepare` is not timed. */
export function timeEach<T>(count: number, prepare: () => T, run: (prepared: T) => unknown): number {
  let bestMs = Infinity
  for (let i = 0; i < runs; i++) {
    const prepared = prepare()
    const startMs = performance.now()
    run(prepared)
    bestMs = Math.min(bestMs, performance.now() - startMs)
  }
  return Math.round((bestMs * 1e6) / count)
}

/** Flat strings: one made by joining parts would be flattened inside the timed loop. */
export function keysOf(count: number, first = 0): string[] {
  return JSON.parse(
    JSON.stringify(Array.from({ length: count }, (_, i) => `device/${String(first + i).padStart(9, '0')}`)),
  )
}

export function table(header: string[], rows: (string | number)[][]): string {
  const cell = (value: string | number): string => (typeof value === 'number' ? value.toLocaleString('en-US') : value)
  return [header, header.map(() => '---'), ...rows].map((row) => `| ${row.map(cell).join(' | ')} |`).join('\n')
}
