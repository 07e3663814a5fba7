import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url))

/** Checks that take minutes have commands of their own, such as `npm run test:package`, which sets the mode. */
const SLOW_TESTS: Record<string, string> = {
  clients: 'test/tools/run/*.slow.ts',
  package: 'test/package/*.slow.ts',
  runtimes: 'test/sdk/runtimes/*.slow.ts',
  savings: 'test/learning/savings.slow.ts',
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^garner-llm$/, replacement: source('index.ts') },
      { find: /^garner-llm\/(.+)$/, replacement: source('$1') },
    ],
  },
  test: {
    include: [SLOW_TESTS[mode] ?? 'test/**/*.test.ts'],
    // Loading the source and the vendors' SDKs anew for each file would take a third of the run.
    isolate: false,
    unstubEnvs: true,
    // Many tests wait on child processes and servers, so one more worker than cores keeps every core busy.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}))
