import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

test("the benchmark's peers import files by their real names, since Node runs them with no loader", () => {
  const peers = new URL('../scripts/bench/peers/', import.meta.url)
  const imported = [...readdirSync(peers).filter((name) => name.endsWith('.ts')), '../workload.ts'].flatMap((name) => {
    const file = new URL(name, peers)
    return Array.from(readFileSync(file, 'utf8').matchAll(/from '(\.[^']+)'/g), ([, path]) => new URL(path, file))
  })
  expect(imported.length).toBeGreaterThan(10)
  expect(imported.filter((file) => !existsSync(file)).map(String)).toEqual([])
})
