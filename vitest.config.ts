import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url))

/** Tests open Garner's files with the SQLite that Garner loads: two copies in a process break each other's locks. */
const sqlite = Number.parseInt(process.versions.node, 10) >= 22 ? 'better-sqlite3-v13' : 'better-sqlite3'

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^garner-llm$/, replacement: source('index.ts') },
      { find: /^garner-llm\/(.+)$/, replacement: source('$1') },
      { find: /^better-sqlite3$/, replacement: sqlite },
    ],
  },
  test: {
    include: [mode === 'package' ? 'test/package/*.slow.ts' : 'test/**/*.test.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}))
