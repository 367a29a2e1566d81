// npm reads no lock file inside a tarball, so what a user installs is pinned by bundling it, or by an exact version.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from './support/processes.js'

interface Locked {
  dev?: boolean
  inBundle?: boolean
  os?: string[]
  cpu?: string[]
  hasInstallScript?: boolean
  dependencies?: Record<string, string>
  optionalDependencies?: Record<string, string>
}

const read = (file: string) => readFileSync(join(root, file), 'utf8')
const shipped = Object.entries<Locked>(JSON.parse(read('package-lock.json')).packages).filter(([, { dev }]) => !dev)

test('nothing in the bundle is made for one platform: install such a package without --save-bundle', () => {
  const bundled = shipped.filter(([, { inBundle }]) => inBundle)
  expect(bundled.length).toBeGreaterThan(0)
  expect(bundled.filter(([, one]) => one.os || one.cpu || one.hasInstallScript).map(([path]) => path)).toEqual([])
})

test('what is not bundled can have only one version: install any other package with --save-bundle', () => {
  // A caret allows no other version below 0.1.0.
  const oneVersion = /^(\d+\.\d+\.\d+|\^0\.0\.\d+)(-[\w.]+)?$/
  const loose = shipped
    // Types hold no code, and stay where the user's compiler finds them.
    .filter(([path, { inBundle }]) => !inBundle && !path.startsWith('node_modules/@types/'))
    .flatMap(([path, { dependencies, optionalDependencies }]) =>
      Object.entries({ ...dependencies, ...optionalDependencies })
        .filter(([, range]) => !oneVersion.test(range))
        .map(([name, range]) => `${path} takes ${name}@${range}`),
    )
  expect(loose).toEqual([])
})

test.each(['package-lock.json', 'scripts/bench/peers/package-lock.json'])('%s names no registry', (file) => {
  expect(read(file)).not.toContain('"resolved"')
})
