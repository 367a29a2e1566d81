import bloomFilters from 'bloom-filters'
import type { FilterSpeed, FilterTask } from '../contestants.ts'
import { baseRecords, standardLoad } from '../workload.ts'
import { answerCommands } from './commands.ts'

/** Inserts the first half of the standard load's `2 * count` keys, and looks up all of them. */
function measure({ count, falsePositiveRate }: FilterTask): FilterSpeed {
  const keys = Array.from(baseRecords(standardLoad(2 * count)), ({ key }) => key)
  const [present, absent] = [keys.slice(0, count), keys.slice(count)]
  const filter = bloomFilters.BloomFilter.create(count, falsePositiveRate)

  const inserting = performance.now()
  for (const key of present) filter.add(key)
  const lookingUp = performance.now()
  let found = 0
  let falsePositives = 0
  for (const key of present) if (filter.has(key)) found++
  for (const key of absent) if (filter.has(key)) falsePositives++
  const ended = performance.now()

  if (found !== count) throw new Error(`The filter lost ${count - found} of its keys.`)
  return {
    insertsPerSecond: (1000 * count) / (lookingUp - inserting),
    lookupsPerSecond: (1000 * keys.length) / (ended - lookingUp),
    measuredFalsePositiveRate: falsePositives / count,
    bits: filter.size,
  }
}

function run(task: FilterTask): FilterSpeed {
  // A short run first, so that the compiler's warm-up is not measured.
  measure({ ...task, count: 2000 })
  return measure(task)
}

answerCommands({ run })
