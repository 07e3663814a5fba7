import { defineConfig } from 'tsup'

export default defineConfig({
  entry: { index: 'src/index.ts', redis: 'src/redis.ts' },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Without splitting, a dynamic import is inlined and its dependencies load with the SDK.
  splitting: true,
  clean: true,
  // Types take most of a build's time.
  dts: !process.env.NO_DTS,
  esbuildOptions(options, { format }) {
    // CommonJS has no `import.meta`. The source falls back on `__filename`.
    if (format === 'cjs') options.define = { ...options.define, 'import.meta.url': 'undefined' }
  },
})
