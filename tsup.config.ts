import { defineConfig } from 'tsup'

const libraries = { index: 'src/index.ts', redis: 'src/redis.ts', server: 'src/server/index.ts' }

export default defineConfig({
  entry: { ...libraries, cli: 'src/cli/main.ts' },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Without splitting, a dynamic import is inlined and its dependencies load with the SDK.
  splitting: true,
  clean: true,
  // Types take most of a build's time.
  dts: !process.env.NO_DTS && { entry: libraries },
  esbuildOptions(options, { format }) {
    if (format !== 'cjs') return
    // The command is ESM only.
    options.entryPoints = libraries
    // CommonJS has no `import.meta`. The source falls back on `__filename`.
    options.define = { ...options.define, 'import.meta.url': 'undefined' }
  },
})
