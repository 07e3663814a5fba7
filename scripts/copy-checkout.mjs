import { cpSync } from 'node:fs'
import { basename } from 'node:path'
import { fileURLToPath } from 'node:url'

export const checkout = fileURLToPath(new URL('..', import.meta.url))

const MADE_HERE = new Set(['.git', 'node_modules', 'dist', 'coverage', '.garner-demo'])

/** The sources as they are now, edits included, for work that must leave the checkout's build and binaries alone. */
export function copyCheckout(folder) {
  cpSync(checkout, folder, { recursive: true, filter: (path) => !MADE_HERE.has(basename(path)) })
  return folder
}

/** Settings under which npm compiles SQLite several times faster, and downloads no binary. */
export const QUICK_COMPILE = { npm_config_build_from_source: 'true', CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: 'max' }
