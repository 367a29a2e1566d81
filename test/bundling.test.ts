// Runs the esbuild commands of the library guide, and then what they make.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { runInNewContext } from 'node:vm'
import { expect, test } from 'vitest'
import { root, scratch } from './support/processes.js'

const guide = readFileSync(join(root, 'docs/guides/using-the-library.md'), 'utf8')

/** Bundles `source` as the guide bundles the file `entry`, in a project that has the package installed. */
function bundle(entry: string, source: string, ...moreArgs: string[]) {
  const dir = scratch()
  mkdirSync(join(dir, 'node_modules'))
  symlinkSync(root, join(dir, 'node_modules/peelsync'))
  writeFileSync(join(dir, entry), source)
  const command = guide.split('\n').find((line) => line.startsWith(`$ esbuild ${entry} `))!
  const args = [...command.split(' ').slice(2), ...moreArgs, '--log-level=error']
  execFileSync(join(root, 'node_modules/.bin/esbuild'), args, { cwd: dir })
  return dir
}

test.each([
  ['an ES module', 'out/app.mjs', []],
  ['CommonJS', 'out/app.cjs', ['--format=cjs', '--outfile=out/app.cjs']],
])('a program that leaves the package out of its bundle writes and backs up, as %s', (_, output, args) => {
  const program = `
    import { backup, open, restore } from 'peelsync'
    async function main() {
      const node = await open({ dir: 'data', live: false })
      await node.collection().put('colour', 'red')
      await node.close()
      await backup({ dir: 'data', file: 'node.backup' })
      await restore({ dir: 'restored', file: 'node.backup' })
      const restored = await open({ dir: 'restored', live: false })
      console.log(await restored.collection().getText('colour'))
      await restored.close()
    }
    main()`
  const cwd = bundle('app.js', program, ...args)
  expect(execFileSync(process.execPath, [output], { cwd, encoding: 'utf8', timeout: 60_000 })).toBe('red\n')
})

test("the filters bundle for a browser, and run with none of Node's globals", () => {
  const program = `
    import * as filters from 'peelsync/filters'
    const seen = new filters.BloomFilter({ capacity: 100, falsePositiveRate: 0.001 })
    seen.add('device/17')
    const copy = filters.BloomFilter.fromBytes(seen.toBytes())
    globalThis.answers = [copy.has('device/17'), copy.has('device/18')].join()
    globalThis.everyExport = filters`
  const page: Record<string, unknown> = { TextEncoder }
  runInNewContext(readFileSync(join(bundle('page.js', program), 'out/page.js'), 'utf8'), page)
  expect(page.answers).toBe('true,false')
})
