import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { build } from 'esbuild'
import { afterAll } from 'vitest'

/**
 * Compiles a script for the running test file, and gives its path. A child process starts much faster from this than
 * through tsx. It is written under node_modules so that it finds the packages there.
 */
export async function bundleScript(entry) {
  const cache = resolve('node_modules/.cache')
  mkdirSync(cache, { recursive: true })
  const outdir = mkdtempSync(join(cache, 'garner-test-'))
  afterAll(() => rmSync(outdir, { recursive: true, force: true }))
  await build({
    entryPoints: { main: entry },
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  })
  return join(outdir, 'main.mjs')
}
