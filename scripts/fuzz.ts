// Fuzzes every decoder, and whole exchanges, from one seed after another. A failure names its seed.
// Usage: npx tsx scripts/fuzz.ts [how many seeds] [first seed]
import { fuzzBusyExchanges } from '../test/fuzz/busy-exchanges.js'
import { fuzzDecoders } from '../test/fuzz/decoders.js'
import { fuzzExchanges, fuzzRounds } from '../test/fuzz/exchanges.js'
import { closeAll } from '../test/support/pair.js'

const inputsPerDecoder = 2000
const exchangesPerSeed = 200
const roundsPerSeed = 50
const [seeds = 100, firstSeed = 1] = process.argv.slice(2).map(Number)
if (![seeds, firstSeed].every((number) => Number.isSafeInteger(number) && number >= 0)) {
  throw new Error('Pass the number of seeds, and then the first seed, as whole numbers.')
}

for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
  try {
    const decoders = Object.keys(await fuzzDecoders(seed, inputsPerDecoder)).length
    const confirmed = (await fuzzExchanges(seed, exchangesPerSeed)).filter((code) => code === 'confirmed').length
    await fuzzBusyExchanges(seed, exchangesPerSeed)
    await fuzzRounds(seed, roundsPerSeed)
    console.log(
      `seed ${seed}: ${decoders * inputsPerDecoder} inputs, ${exchangesPerSeed} mutated exchanges (${confirmed} confirmed), as many busy ones, ${roundsPerSeed} rounds`,
    )
  } catch (error) {
    console.error(`Replay with: npx tsx scripts/fuzz.ts 1 ${seed}`)
    throw error
  } finally {
    await closeAll()
  }
}
