import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type * as Sdk from 'garner-llm'

/** The built package is what users run, and running the source through a loader would time the loader's helpers. */
export const BUILT = new URL(process.env.GARNER_BUILD ?? '../../dist/index.js', import.meta.url)

export async function withGarner<T>(
  work: (garner: Sdk.Garner, path: string) => Promise<T>,
  options: Sdk.GarnerOptions = {},
): Promise<T> {
  const { Garner }: typeof Sdk = await import(BUILT.href)
  const folder = mkdtempSync(join(tmpdir(), 'garner-bench-'))
  const bufferPath = join(folder, 'garner.db')
  const garner = new Garner({ bufferPath, ...options })
  try {
    return await work(garner, bufferPath)
  } finally {
    await garner.close()
    rmSync(folder, { recursive: true, force: true })
  }
}
