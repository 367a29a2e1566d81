import { defineConfig } from 'vitest/config'

/** Suites that need root, a browser, the package registry or much time. Each has a suffix and a command of its own. */
const separate = ['slow', 'network', 'browser', 'install', 'faults'].map((name) => ({
  name,
  include: [`test/**/*.${name}.test.ts`],
}))
const ofSeparate = separate.flatMap(({ include }) => include)

/** The layers that work without a socket or a daemon. */
const quick = [
  'test/{filters,model,store,sync,membership,formats,node/settings}/**/*.test.ts',
  'test/{layout,pinning,sim/neighbours,sim/hard-cases}.test.ts',
]
/** These lie among the quick ones, but start processes or fill stores of benchmark size. */
const notQuick = ['test/{filters/docs,sync/exchange/budgets}.test.ts']

/**
 * A worker runs file after file with the modules that it has loaded and compiled, which saves a third of the time. So
 * a test must put back what it changes. One that calls `vi.mock` cannot, and belongs in a separate suite.
 */
const shared = { isolate: false, restoreMocks: true }

export default defineConfig({
  test: {
    // Deadlines only catch hangs: tests wait on conditions, and some start real processes on slow machines.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    projects: [
      { name: 'quick', include: quick, exclude: [...ofSeparate, ...notQuick], ...shared },
      { name: 'main', include: ['test/**/*.test.ts'], exclude: ofSeparate, ...shared },
      ...separate,
    ].map((test) => ({ extends: true, test })),
  },
})
