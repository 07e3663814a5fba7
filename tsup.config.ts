import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Plugin } from 'esbuild'
import { defineConfig, type Options } from 'tsup'
import { bundleDashboard } from './src/server/dashboard/bundle'

const sdk = { index: 'src/index.ts' }
const libraries = {
  bedrock: 'src/bedrock.ts',
  redis: 'src/redis.ts',
  register: 'src/register.ts',
  server: 'src/server/index.ts',
}

/** What the SDK needs at once. Finding and loading each apart would add a third to its import time. */
const INLINED = ['lru-cache', 'eventsource-parser', 'fast-json-stable-stringify']

/** The config file's parser. Its main file loads its parts in a way that an application's bundler can't follow. */
const PARSER = 'jsonc-parser'
const parserAsModule: Plugin = {
  name: 'parser-as-module',
  setup(build) {
    build.onResolve({ filter: /^jsonc-parser$/ }, () => ({ path: resolve(`node_modules/${PARSER}/lib/esm/main.js`) }))
  },
}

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

/** The modules that src/sdk/runtimes/workerd.ts stands in for, by the end of their import paths. */
const NOT_ON_WORKERS = [
  'service/embedded',
  'storage/storage',
  'storage/form-table',
  'stores/sqlite',
  'node-transport',
  'project-files',
]

const workerdStandIns: Plugin = {
  name: 'workerd-stand-ins',
  setup(build) {
    const unused = new Set(NOT_ON_WORKERS)
    for (const module of NOT_ON_WORKERS) {
      build.onResolve({ filter: new RegExp(`/${module}$`) }, () => {
        unused.delete(module)
        return { path: resolve('src/sdk/runtimes/workerd.ts') }
      })
    }
    // A module that is renamed would otherwise get into the bundle unnoticed.
    build.onEnd(() => {
      if (unused.size > 0) throw new Error(`Nothing imports ${[...unused].join(' or ')}. Update NOT_ON_WORKERS`)
    })
    // An import of a module that Workers lack would stop them from starting, even though nothing uses it.
    build.onResolve({ filter: /^node:/ }, ({ path }) => ({ path, external: true, sideEffects: false }))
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
  onSuccess: async () => writeFileSync('dist/LICENCES.txt', [...INLINED, PARSER].map(licenceOf).join('\n\n')),
}
const ofRest: Options = { entry: libraries, noExternal: [PARSER], esbuildPlugins: [builtDashboard, parserAsModule] }
const ofEdge: Options = {
  entry: { workerd: sdk.index, unsupported: 'src/sdk/runtimes/unsupported.ts' },
  noExternal: INLINED,
  splitting: false,
  removeNodeProtocol: false,
  esbuildPlugins: [workerdStandIns],
}

// The builds run side by side, so none may clean for the others.
rmSync('dist', { recursive: true, force: true })

export default defineConfig([
  { ...asModules, ...ofSdk },
  { ...asCommonJs, ...ofSdk },
  { ...asModules, ...ofRest, entry: { ...libraries, cli: 'src/tools/cli/main.ts' } },
  { ...asCommonJs, ...ofRest },
  { ...asModules, ...ofEdge },
])
