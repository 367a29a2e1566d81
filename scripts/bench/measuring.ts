import { mkdtempSync, rmSync } from 'node:fs'
import { cpus, tmpdir, totalmem } from 'node:os'
import { join } from 'node:path'

export interface Scale {
  /** Records of a whole sync beside the peers, of its variants, of finding a difference, and of the largest run. */
  readonly whole: number
  readonly variant: number
  readonly large: number
  readonly huge: number
  readonly repeats: number
  /** How long an idle link is watched. */
  readonly idleMs: number
  readonly devices: number
  readonly collections: number
}

export const fullScale: Scale = {
  whole: 100_000,
  variant: 24_000,
  large: 1_000_000,
  huge: 10_000_000,
  repeats: 3,
  idleMs: 150_000,
  devices: 2_000,
  collections: 100_000,
}
export const quickScale: Scale = {
  whole: 10_000,
  variant: 3_000,
  large: 50_000,
  huge: 500_000,
  repeats: 1,
  idleMs: 25_000,
  devices: 100,
  collections: 10_000,
}

export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))]
}

export const median = (values: readonly number[]): number => quantile(values, 0.5)

export async function repeat<T>(times: number, measure: (run: number) => Promise<T>): Promise<T[]> {
  const results: T[] = []
  for (let run = 0; run < times; run++) results.push(await measure(run))
  return results
}

export async function inScratch<T>(work: (dir: string) => Promise<T>): Promise<T> {
  const dir = mkdtempSync(join(tmpdir(), 'peelsync-bench-'))
  try {
    return await work(dir)
  } finally {
    rmSync(dir, { recursive: true, force: true })
  }
}

export function progress(message: string): void {
  console.error(`${(performance.now() / 1000).toFixed(0).padStart(5)} s  ${message}`)
}

export function describeHardware(): string {
  return `${cpus().length} cores of an ${cpus()[0].model}, with ${Math.round(totalmem() / 2 ** 30)} GiB`
}
