import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { checkout } from '../../scripts/copy-checkout.mjs'
import { createApp, INSTALL_MS, npm, pack, preferLockedVersions, run, scratchFolder } from './support'

let scratch = ''
let tarball = ''

const tool = (cwd, name, ...args) => run(cwd, join(checkout, 'node_modules/.bin', name), args, { NO_COLOR: '1' })

beforeAll(async () => {
  const { path, remove } = scratchFolder()
  scratch = path
  tarball = await pack(scratch, { NO_DTS: '' })
  return remove
}, INSTALL_MS)

test('the tarball holds the build, the manual and nothing else of the checkout', async () => {
  const paths = (await run(scratch, 'tar', ['-tf', tarball])).stdout.trim().split('\n')
  const manual = readdirSync(join(checkout, 'docs')).map((name) => `docs/${name}`)
  expect(paths.filter((path) => !path.startsWith('package/dist/')).sort()).toEqual(
    ['LICENSE', 'README.md', 'garner.config.schema.json', 'package.json', 'scripts/garner.mjs', ...manual]
      .map((name) => `package/${name}`)
      .sort(),
  )
})

test('publint passes', async () => {
  expect((await tool(scratch, 'publint', '--strict', tarball)).stdout).not.toMatch(/^(Errors|Warnings):/m)
})

test('attw passes', { timeout: INSTALL_MS }, async () => {
  expect((await tool(scratch, 'attw', '--no-definitely-typed', tarball)).stdout).toContain('No problems found')
})

test("the types compile with only Node's beside them, as ESM and as CJS", { timeout: INSTALL_MS }, async () => {
  const app = createApp(join(scratch, 'app'))
  preferLockedVersions(app)
  await npm(app, ['install', '--ignore-scripts', tarball])
  const source = `
    import { Garner } from 'garner-llm'
    import { redisMemoStorage } from 'garner-llm/redis'
    import 'garner-llm/register'
    import { startServer } from 'garner-llm/server'

    export const parts = { redisMemoStorage, server: startServer({ db: ':memory:' }) }
    export const answer: Promise<{ response: number }> = new Garner().call({ model: 'm' }, (p) => p.model.length)
    // @ts-expect-error
    new Garner({ maxMarkers: 'many' })`
  const files = ['check.mts', 'check.cts']
  for (const file of files) writeFileSync(join(app, file), source)
  const typeRoots = [join(checkout, 'node_modules/@types')]
  const compilerOptions = { strict: true, noEmit: true, module: 'node16', lib: ['es2022'], types: ['node'], typeRoots }
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ files, compilerOptions }))
  expect((await tool(app, 'tsc')).stdout).toBe('')
})
