import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type * as Sdk from 'garner-llm'

/** `entry` is the path of a built SDK. Running the source through a loader would time the loader's helpers. */
export async function withGarner<T>(
  entry: string,
  work: (garner: Sdk.Garner, path: string) => Promise<T>,
  options: Sdk.GarnerOptions = {},
): Promise<T> {
  const { Garner }: typeof Sdk = await import(pathToFileURL(entry).href)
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
