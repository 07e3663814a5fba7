import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { beforeAll, expect, test } from 'vitest'
import { checkout, copyCheckout, QUICK_COMPILE } from '../../scripts/copy-checkout.mjs'
import {
  createApp,
  expectLearned,
  INSTALL_MS,
  node,
  npm,
  readJson,
  run,
  runJob,
  scratchFolder,
  userEnv,
} from './support'

let scratch = ''
let url = ''

const garner = (app, ...args) => run(app, join(app, 'node_modules/.bin/garner'), args, userEnv(app))

beforeAll(async () => {
  const { path, remove } = scratchFolder()
  scratch = path
  const repository = copyCheckout(join(scratch, 'repository'))
  const git = (...args) =>
    run(repository, 'git', ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], userEnv(scratch))
  await git('init')
  await git('add', '.')
  await git('commit', '--quiet', '--message', 'Test')
  url = `git+${pathToFileURL(repository)}`
  return remove
})

test('from a git URL it builds itself, and a job learns', { timeout: INSTALL_MS }, async () => {
  const app = createApp(join(scratch, 'scripts-on'))
  await npm(app, ['install', '--ignore-scripts=false', url], QUICK_COMPILE)
  for (const script of ['main.mjs', 'main.cjs']) expectLearned(await runJob(app, script))
  expect((await garner(app, '--version')).stdout.trim()).toBe(readJson(checkout, 'package.json').version)
})

test('with install scripts off there is no build, and the command says so', { timeout: INSTALL_MS }, async () => {
  const app = createApp(join(scratch, 'scripts-off'))
  await npm(app, ['install', '--ignore-scripts', url])
  await expect(garner(app, '--version')).rejects.toThrow(/has not been built.*npm pack/s)
  await expect(node(app, 'main.mjs')).rejects.toThrow(/Cannot find module.*garner-llm.dist.index\.js/)
})
