import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { quantile } from '../quantile'
import { times } from '../scenarios/parts'

const RUNS = 31

/** As the first import of an application's entry file, so Node's own modules that Garner needs count too. */
function medianMs(entryName: string, load: string): number {
  const folder = mkdtempSync(join(tmpdir(), 'garner-bench-'))
  const entry = join(folder, entryName)
  const env = { ...process.env, NODE_OPTIONS: '' }
  try {
    writeFileSync(
      entry,
      `const start = performance.now(); ${load}; const ms = performance.now() - start; console.log(String(ms))`,
    )
    return quantile(
      times(RUNS, () => Number(execFileSync(process.execPath, [entry], { env }))),
      0.5,
    )
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}

export const importTimes = (entry: string) => ({
  esm: medianMs('app.mjs', `await import(${JSON.stringify(pathToFileURL(entry).href)})`),
  cjs: medianMs('app.cjs', `require(${JSON.stringify(entry.replace(/js$/, 'cjs'))})`),
})
