import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

// This runs from source only. The build replaces the file with what it returns: see tsup.config.ts.

async function bundleEntry(entry: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL(`browser/${entry}`, import.meta.url))],
    target: ['chrome111', 'firefox115', 'safari16'],
    bundle: true,
    minify: true,
    write: false,
  })
  return outputFiles.map(({ text }) => text).join('')
}

/** The page's script and style, uPlot included. */
export async function bundleDashboard(): Promise<{ script: string; style: string }> {
  const [script, style, licence] = await Promise.all([
    bundleEntry('main.ts'),
    bundleEntry('styles/index.css'),
    readFile(createRequire(import.meta.url).resolve('uplot/LICENSE'), 'utf8'),
  ])
  // A browser hashes an inline script with its line endings made LF.
  return { script: `${script}/* Includes uPlot.\n${licence.replaceAll('\r', '')}\n*/`, style }
}
