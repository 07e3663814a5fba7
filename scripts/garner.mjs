#!/usr/bin/env node
// The `garner` command. It is kept in git, so that an install with no build still has a command that says what to do.
// Without one, `npx garner` would look for another package of that name.
import { existsSync } from 'node:fs'

const built = new URL('../dist/cli.js', import.meta.url)

if (existsSync(built)) await import(built)
else {
  console.error(
    'garner-llm has not been built, as happens when it is installed from git with install scripts off.\n' +
      'In a clone, run `npm ci --ignore-scripts && npm run build && npm pack`, and install the tarball.',
  )
  process.exitCode = 1
}
