import type { Plugin } from 'esbuild'
import { defineConfig } from 'tsup'
import { bundleDashboard } from './src/server/dashboard/bundle'

const libraries = { index: 'src/index.ts', redis: 'src/redis.ts', server: 'src/server/index.ts' }

/** Ships the dashboard ready-made, so that the package needs neither esbuild nor uPlot. */
const builtDashboard: Plugin = {
  name: 'built-dashboard',
  setup(build) {
    build.onLoad({ filter: /dashboard[\\/]bundle\.ts$/ }, async () => ({
      contents: `export const bundleDashboard = async () => (${JSON.stringify(await bundleDashboard())})`,
    }))
  },
}

export default defineConfig({
  entry: { ...libraries, cli: 'src/cli/main.ts' },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Without splitting, a dynamic import is inlined and its dependencies load with the SDK.
  splitting: true,
  clean: true,
  // Types take most of a build's time. The internal ones name packages that users do not have.
  dts: !process.env.NO_DTS && { entry: libraries, compilerOptions: { stripInternal: true } },
  esbuildPlugins: [builtDashboard],
  esbuildOptions(options, { format }) {
    if (format !== 'cjs') return
    // The command is ESM only.
    options.entryPoints = libraries
    // CommonJS has no `import.meta`. The source falls back on `__filename`.
    options.define = { ...options.define, 'import.meta.url': 'undefined' }
  },
})
