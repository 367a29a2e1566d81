import { defineConfig } from 'vitest/config'

/** Suites that need root, a browser, the package registry or many minutes. Each has a command of its own. */
const separate = ['network', 'browser', 'install', 'faults']

export default defineConfig({
  test: {
    // Deadlines only catch hangs: tests wait on conditions, and some start real processes on slow machines.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    projects: [
      {
        extends: true,
        test: { name: 'main', include: ['test/**/*.test.ts'], exclude: separate.map((name) => `**/*.${name}.test.ts`) },
      },
      ...separate.map((name) => ({ extends: true as const, test: { name, include: [`test/**/*.${name}.test.ts`] } })),
    ],
  },
})
