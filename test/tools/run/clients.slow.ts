import { mkdirSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join, resolve } from 'node:path'
import { beforeAll, describe, expect, test, vi } from 'vitest'
import { installPinned } from '../../sdk/runtimes/install'
import { bundleScript } from '../cli/bundled'
import { setUp } from './support'

const CLIENTS = resolve('test/tools/run/clients')
const PATH = join(CLIENTS, 'node_modules/.bin') + delimiter + process.env.PATH
const [NOTE, ANSWER] = ['The key is under the mat.', 'It says where the key is.']

const main = await bundleScript('src/tools/cli/main.ts')
vi.setConfig({ testTimeout: 300_000 })
beforeAll(() => installPinned(CLIENTS), 1_200_000)

function save(home, path, text) {
  mkdirSync(dirname(join(home, path)), { recursive: true })
  writeFileSync(join(home, path), text)
}

/** The model asks an agent to read a note with one of its own tools, and answers once it has. */
async function expectToolLoop(toolCall, command, env, files = {}) {
  const reply = (request) => {
    const text = JSON.stringify(request)
    return text.includes(`"${toolCall.name}"`) && !text.includes(NOTE) && vendor.calls.length < 5
      ? { toolCall }
      : { text: ANSWER }
  }
  const { home, vendor, expectExactBill } = await setUp(main, { reply })
  for (const [path, text] of Object.entries({ 'note.txt': NOTE, ...files })) save(home, path, text)
  const { stdout } = await expectExactBill(command, { PATH, ...env })
  expect(stdout).toContain(ANSWER)
  expect(JSON.stringify(vendor.calls.map(({ request }) => request))).toContain(NOTE)
}

test('the Claude Agent SDK', () =>
  expectToolLoop({ name: 'Read', input: { file_path: 'note.txt' } }, ['node', join(CLIENTS, 'agent.js')], {
    CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
  }))

describe('Codex, which tries a WebSocket first,', () => {
  const CODEX = 'codex -c openai_base_url="$OPENAI_BASE_URL" exec --skip-git-repo-check'
  const env = { PATH, CODEX_API_KEY: 'simulated' }
  const settings = `
    check_for_update_on_startup = false
    analytics.enabled = false
    feedback.enabled = false
    features.plugins = false
    features.apps = false`

  test('in a tool loop', () => {
    // Its sandbox may not start in a container, and the only command is this test's own.
    const command = `${CODEX} -m gpt-5.2 --sandbox danger-full-access "What is in note.txt?"`
    const toolCall = { name: 'exec_command', input: { cmd: 'cat note.txt' } }
    return expectToolLoop(toolCall, ['sh', '-c', command], env, { '.codex/config.toml': settings })
  })

  test('over two turns on a model with breakpoints, still reads its first turn from the cache', async () => {
    const { home, vendor, expectExactBill } = await setUp(main)
    save(home, '.codex/config.toml', `model = "gpt-6.2-sol"${settings}`)
    await expectExactBill(['sh', '-c', `${CODEX} Hello && ${CODEX} resume --last Thanks`], env)
    const [first, second] = vendor.calls.map(({ bill }) => bill.usage)
    expect(second.cache_read_tokens).toBe(first.cache_write_tokens)
  })
})

test('pi, with an extension that gives it the base URL', () => {
  const extension =
    "export default (pi) => pi.registerProvider('anthropic', { baseUrl: process.env.ANTHROPIC_BASE_URL })"
  return expectToolLoop(
    { name: 'read', input: { path: 'note.txt' } },
    ['pi', '-e', './garner.js', '--model', 'anthropic/claude-sonnet-4-6', '-p', 'What is in note.txt?'],
    { PI_OFFLINE: '1', PI_TELEMETRY: '0' },
    { 'garner.js': extension },
  )
})

test('promptfoo, on two vendors at once', async () => {
  const { home, vendor, expectExactBill } = await setUp(main, { reply: () => ({ text: ANSWER }) })
  const config = {
    providers: ['anthropic:messages:claude-sonnet-4-6', 'openai:chat:gpt-5.2'],
    prompts: [`${'Answer in one short, polite sentence. '.repeat(600)}\n\nWhere is the {{thing}}?`],
    tests: ['key', 'mat', 'door'].map((thing) => ({ vars: { thing }, assert: [{ type: 'equals', value: ANSWER }] })),
  }
  save(home, 'promptfooconfig.json', JSON.stringify(config))
  const quiet = { PROMPTFOO_DISABLE_TELEMETRY: '1', PROMPTFOO_DISABLE_UPDATE: '1', PROMPTFOO_DISABLE_SHARING: '1' }
  await expectExactBill(['promptfoo', 'eval', '--no-cache'], { PATH, ...quiet })
  expect(vendor.calls).toHaveLength(6)
})
