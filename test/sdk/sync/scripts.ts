import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { buildSync } from 'esbuild'
import { afterAll, beforeAll } from 'vitest'

/** A child lives for about a second, which is too short for optimized code to repay the time spent compiling it. */
export const SHORT_LIVED = ['--no-opt', '--liftoff-only', '--single-threaded-gc']

/** Bundles scripts for child processes, packages included, since loading hundreds of files is most of a child's work. */
export function useScripts(from, ...names) {
  let folder = ''
  beforeAll(() => {
    // Under node_modules, so that they find the database drivers.
    mkdirSync('node_modules/.cache', { recursive: true })
    folder = mkdtempSync(resolve('node_modules/.cache/scripts-'))
    buildSync({
      entryPoints: names.map((name) => `${from}/${name}.ts`),
      bundle: true,
      splitting: true,
      external: ['better-sqlite3', 'pg', 'esbuild', 'undici', 'prom-client'],
      platform: 'node',
      format: 'esm',
      logLevel: 'error',
      outdir: folder,
      outExtension: { '.js': '.mjs' },
    })
  })
  afterAll(() => rmSync(folder, { recursive: true }))
  return (name) => join(folder, `${name}.mjs`)
}
