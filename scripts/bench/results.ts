import type { Differences, FilterRace } from './differences.js'
import type { Disk } from './disk.js'
import type { Everyday } from './everyday.js'
import type { Fleet } from './fleet/fleet.js'
import type { GrowthRow } from './growth.js'
import type { LiveRow } from './live.js'
import type { Scale } from './measuring.js'
import type { Cost, WholeRow } from './whole-sync.js'

export interface Results {
  machine: string
  scale: Scale
  whole: WholeRow[]
  differences: Differences
  filters: FilterRace
  growth: GrowthRow[]
  everyday: Everyday
  live: LiveRow[]
  fleet: Fleet
  disk: Disk
}

/** Three significant digits, with separators. */
export const figure = (value: number): string => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
export const exact = (value: number): string => value.toLocaleString('en-US')
export const times = (ratio: number): string => `${figure(ratio)}×`

export function size(bytes: number): string {
  const step = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3))
  return `${figure(bytes / 1000 ** step)} ${['B', 'KB', 'MB', 'GB'][step]}`
}

export const duration = (ms: number): string => (ms < 1000 ? `${figure(ms)} ms` : `${figure(ms / 1000)} s`)
export const cost = ({ bytes, ms }: Cost): string => `${size(bytes)}, ${duration(ms)}`
