import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import type { Plugin } from 'esbuild'
import { defineConfig, type Options } from 'tsup'
import { bundleDashboard } from './src/server/dashboard/bundle'

const sdk = { index: 'src/index.ts' }
const libraries = { bedrock: 'src/bedrock/index.ts', redis: 'src/redis.ts', server: 'src/server/index.ts' }

/** What the SDK needs at once. Finding and loading each apart would add a third to its import time. */
const INLINED = ['lru-cache', 'eventsource-parser', 'fast-json-stable-stringify']

function licenceOf(name: string): string {
  const file = readdirSync(`node_modules/${name}`).find((entry) => entry.startsWith('LICENSE'))
  return `${name}\n\n${readFileSync(`node_modules/${name}/${file}`, 'utf8')}`
}

/** Ships the dashboard ready-made, so that the package needs neither esbuild nor uPlot. */
const builtDashboard: Plugin = {
  name: 'built-dashboard',
  setup(build) {
    build.onLoad({ filter: /dashboard[\\/]bundle\.ts$/ }, async () => ({
      contents: `export const bundleDashboard = async () => (${JSON.stringify(await bundleDashboard())})`,
    }))
  },
}

/** Keeps one set of error classes, so that `instanceof` holds between entry points. */
const errorsOfSdk: Plugin = {
  name: 'errors-of-sdk',
  setup(build) {
    const extension = build.initialOptions.outExtension?.['.js']
    build.onResolve({ filter: /protocol\/errors$|^\.\/errors$/ }, () => ({
      path: `./index${extension}`,
      external: true,
    }))
  },
}

const asModules: Options = { format: 'esm', target: 'node20', splitting: true }

/** One file an entry, in which a dynamic import still runs only when reached. Splitting would transpile it twice. */
const asCommonJs: Options = {
  format: 'cjs',
  target: 'node20',
  splitting: false,
  // The source falls back on `__filename`.
  define: { 'import.meta.url': 'undefined' },
  esbuildOptions(options) {
    options.supported = { ...options.supported, 'dynamic-import': false }
  },
}

// Built with the rest, the SDK would be split into every chunk that it shares with them.
const ofSdk: Options = {
  entry: sdk,
  noExternal: INLINED,
  // Types take most of a build's time. The internal ones name packages that users do not have.
  dts: !process.env.NO_DTS && { entry: { ...sdk, ...libraries }, compilerOptions: { stripInternal: true } },
  onSuccess: async () => writeFileSync('dist/LICENCES.txt', INLINED.map(licenceOf).join('\n\n')),
}
const ofRest: Options = { entry: libraries, esbuildPlugins: [builtDashboard, errorsOfSdk] }

// The builds run side by side, so none may clean for the others.
rmSync('dist', { recursive: true, force: true })

export default defineConfig([
  { ...asModules, ...ofSdk },
  { ...asCommonJs, ...ofSdk },
  { ...asModules, ...ofRest, entry: { ...libraries, cli: 'src/cli/main.ts' } },
  { ...asCommonJs, ...ofRest },
])
