import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { verify } from '../../../src/tools/cli/commands/verify'
import { Output } from '../../../src/tools/cli/output'
import { resolveTarget } from '../../../src/tools/verify/target'
import { garner } from '../../server/support'
import { CONTROL, downUrl } from '../cli/support'
import { CLAUDE, ENV, GPT, KEY, refuse, startHost } from './support'

test.for([
  [CLAUDE, '/v1/messages', { 'x-api-key': KEY, 'anthropic-version': '2023-06-01' }],
  [GPT, '/v1/responses', { authorization: `Bearer ${KEY}` }],
] as const)('%s passes, with the maximum first and then a table', async ([model, path, headers]) => {
  const host = await startHost()
  const { code, stdout, stderr } = await host.command(model, '--yes')
  expect([code, stdout.match(/^[a-z-]+ +passed /gm)?.length]).toEqual([0, 7])
  expect(stdout).toMatch(/^CHECK +RESULT +DETAIL\n[\s\S]*7 passed, 0 failed, 0 skipped/)
  expect(stderr).toMatch(/costs at most \$\d\.\d\d/)
  expect(stdout + stderr).not.toContain(KEY)
  for (const arrival of host.arrivals) expect(arrival).toMatchObject({ path, headers })
})

test('a failed check gives exit code 1 and its setting, as text and as JSON', async () => {
  const cure = { models: { [CLAUDE]: { minTokens: 2048 } } }
  const host = await startHost(cure)
  const code = `new Garner({ models: { '${CLAUDE}': { minTokens: 2048 } } })`
  expect(await host.command(CLAUDE, '--yes')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`Fix: ${code}`),
  })
  const result = await host.command(CLAUDE, '--yes', '--json')
  expect(result).toMatchObject({ code: 1, stderr: '' })
  expect(result.json).toMatchObject({ ok: false, diagnostics: [{ code: 'MINIMUM' }], nextActions: [`Set ${code}`] })
  const { checks, cost_usd, max_cost_usd } = result.json.data
  expect(checks).toContainEqual({ name: 'minimum', status: 'failed', detail: expect.any(String), cure })
  expect(cost_usd).toBeLessThan(max_cost_usd)
})

test('with no terminal and no --yes, it gives the maximum and sends nothing', async () => {
  const host = await startHost()
  const { code, stderr } = await host.command(CLAUDE)
  expect([code, host.arrivals]).toEqual([2, []])
  expect(stderr).toMatch(/at most \$\d\.\d\d.*no terminal.*--yes/)
})

test.for([
  ['y\n', true],
  [' YES\r\n', true],
  ['n\n', false],
  ['\n', false],
  ['yesterday\n', false],
  ['', false],
] as const)('on a terminal it asks, and %j means %s', async ([typed, agrees]) => {
  const { baseUrl, arrivals } = await startHost()
  let asked = ''
  const output = new Output({ stdout: () => {}, stderr: (text) => (asked += text), isTerminal: true }, false)
  const input = Object.assign(Readable.from([typed]), { isTTY: true })
  const outcome = await verify({ model: 'gpt-4.1', baseUrl }, output, input).catch((error) => error)
  expect(asked).toMatch(/at most \$.*\nGo on\? \[y\/N\] /)
  expect([outcome.ok ?? outcome.code, arrivals.length > 0]).toEqual([agrees || 'DECLINED', agrees])
})

test.for([
  ['UNAUTHORIZED', 'ANTHROPIC_API_KEY', () => refuse('invalid x-api-key', 401)],
  ['FORBIDDEN', 'Not yours', () => refuse('Not yours', 403)],
  ['NOT_FOUND', 'No such model', () => refuse('No such model', 404)],
  ['RATE_LIMITED', 'Slow down', () => refuse('Slow down', 429)],
  ['VENDOR_ERROR', 'Bad gateway', () => new Response('Bad gateway', { status: 502 })],
  ['BAD_ANSWER', 'not JSON', () => new Response('<h1>Sign in</h1>')],
  ['BAD_ANSWER', 'no token counts', () => Response.json({})],
] as const)('%s (%s) is one error after one request', async ([code, words, onRequest]) => {
  const host = await startHost({ onRequest })
  const result = await host.command(CLAUDE, '--yes', '--json')
  expect([result.code, host.arrivals.length, result.json.data]).toEqual([1, 1, null])
  expect(result.json.diagnostics).toEqual([{ level: 'error', code, message: expect.stringContaining(words) }])
})

test('a host that is down is one error', async () => {
  const host = await startHost()
  const { code, json } = await host.command(GPT, '--base-url', await downUrl(), '--yes', '--json')
  expect([code, json.diagnostics]).toMatchObject([
    1,
    [{ code: 'CONNECTION_ERROR', message: expect.stringContaining('No answer from http://127.0.0.1') }],
  ])
})

test('an outage part of the way keeps the results so far, and gives exit code 1', async () => {
  const host = await startHost({ onRequest: (_, index) => (index > 2 ? refuse('Overloaded', 529) : undefined) })
  const { code, stdout, stderr } = await host.command(CLAUDE, '--yes')
  expect([code, host.arrivals.length, stderr.match(/error: .*Overloaded/g)?.length]).toEqual([1, 4, 1])
  expect(stdout).toMatch(/2 passed, 0 failed, 5 skipped.*unknown/)
})

test.for([302, 307, 308])('a %d redirect is not followed', async (status) => {
  const other = await startHost()
  const host = await startHost({ onRequest: () => Response.redirect(`${other.baseUrl}/messages`, status as 302) })
  const { json } = await host.command(CLAUDE, '--yes', '--json')
  expect([json.diagnostics[0].code, other.arrivals]).toEqual(['REDIRECT', []])
})

const PATH_TOKEN = 'tenant8Hs2Lq0Zx4'
const ECHOES = [KEY, btoa(KEY), `${KEY.slice(0, 4)}****${KEY.slice(-4)}`, KEY.slice(-9), KEY.toUpperCase(), PATH_TOKEN]

test.for([
  [0, 401, []],
  [0, 401, ['--json']],
  [1, 400, []],
  [1, 400, ['--json']],
] as const)(
  "a host's words lose their secrets and control characters: request %d, %d %j",
  async ([at, status, flags]) => {
    const words = `Bad \u001b[2J\u009b\u202e thing ${ECHOES.join(' and ')} ${'very '.repeat(9999)}`
    const host = await startHost({ onRequest: (_, index) => (index === at ? refuse(words, status) : undefined) })
    const baseUrl = host.baseUrl.replace('/v1', `/${PATH_TOKEN}/v1`)
    const { code, stdout, stderr } = await host.command(CLAUDE, '--base-url', baseUrl, '--yes', ...flags)
    const printed = stdout + stderr
    expect([code, printed.includes('thing'), printed.length < 4000]).toEqual([1, true, true])
    for (const echo of [...ECHOES, KEY.slice(-4)]) expect(printed).not.toContain(echo)
    expect(printed).not.toMatch(CONTROL)
  },
)

test.for([
  [`--base-url http://user:${KEY}@HOST`, 'no user name, password'],
  [`--base-url http://HOST/?key=${KEY}`, 'query'],
  [`--base-url ${KEY}`, 'starts with https://'],
  [`--model ${KEY}`, "Anthropic's or OpenAI's"],
  ['--model gemini-3.5-flash', "Anthropic's or OpenAI's"],
  ['--model gpt-4o-2024-05-13', 'nothing to verify'],
  ['--model claude-next', '--prices'],
  ['--api chat', 'must be messages'],
  [`--api ${KEY}`, '--api must be'],
  [`--prices ${KEY}`, 'two numbers'],
  ['--prices 0,5', 'two numbers'],
  [`--key ${KEY}`, 'unknown option'],
  [`--key=${KEY}`, 'unknown option'],
  [`-k${KEY}`, 'unknown option'],
  [`--yes=${KEY}`, 'unknown option'],
  [KEY, 'too many arguments'],
])('%s is wrong usage, and nothing is sent or repeated', async ([line, message]) => {
  const host = await startHost()
  const args = line.replace('HOST', new URL(host.baseUrl).host).split(' ')
  const { code, stdout, stderr } = await host.command(CLAUDE, '--yes', ...args)
  expect([code, stdout, stderr, host.arrivals]).toEqual([2, '', expect.stringContaining(message), []])
  expect(stderr).not.toContain(KEY)
})

test('--prices sets the maximum, and lets a model with no price run', async () => {
  const { baseUrl } = await startHost({ models: { 'claude-next': { minTokens: 1024 } } })
  const run = async (prices) =>
    (await garner('verify', '--model', 'claude-next', '--base-url', baseUrl, '--prices', prices, '--yes', '--json'))
      .json
  const [cheap, dear] = [await run('3,15'), await run('30,150')]
  expect([cheap.ok, dear.data.max_cost_usd / cheap.data.max_cost_usd]).toEqual([true, expect.closeTo(10, 0)])
})

test('where cache prices are not published, the maximum names its assumption and the cost is unknown', async () => {
  const { code, stdout, stderr } = await (await startHost()).command('claude-sonnet-5-6', '--yes')
  expect([code, stdout, stderr]).toEqual([
    0,
    expect.stringMatching(/usage: unknown/),
    expect.stringMatching(/usual multiple/),
  ])
})

// These addresses are only resolved as values. Nothing is sent to them.
const resolve = (options, env = {}) => resolveTarget({ model: CLAUDE, ...options }, { ...ENV, ...env }, Date.now())

test("the address is the flag's, the SDK's variable's or the vendor's own", () => {
  const env = { ANTHROPIC_BASE_URL: 'https://a.example/claude/', OPENAI_BASE_URL: 'https://o.example/v1' }
  expect(resolve({}).url.href).toBe('https://api.anthropic.com/v1/messages')
  expect(resolve({ model: GPT }).url.href).toBe('https://api.openai.com/v1/responses')
  expect(resolve({}, env).url.href).toBe('https://a.example/claude/v1/messages')
  expect(resolve({ model: GPT, api: 'chat' }, env).url.href).toBe('https://o.example/v1/chat/completions')
  expect(resolve({ baseUrl: 'https://b.example/v1' }, env).url.href).toBe('https://b.example/v1/messages')
})

test('plain HTTP stays on this machine', () => {
  for (const baseUrl of ['http://gateway.example', 'http://127.0.0.1.example', 'http://localhost.example'])
    expect(() => resolve({ baseUrl })).toThrow('--base-url must be HTTPS')
  expect(() => resolve({}, { ANTHROPIC_BASE_URL: 'http://gateway.example' })).toThrow('ANTHROPIC_BASE_URL must be')
  const [local, proxied] = [
    { baseUrl: 'http://localhost:4000' },
    { NODE_USE_ENV_PROXY: '1', HTTP_PROXY: 'http://p.example' },
  ]
  expect(() => resolve(local, proxied)).toThrow('NO_PROXY')
  expect(resolve(local, { ...proxied, NO_PROXY: 'a.example, localhost' }).url.port).toBe('4000')
})

test('a key is trimmed, and one that is missing or malformed is named by its variable alone', () => {
  expect(resolve({}, { ANTHROPIC_API_KEY: `${KEY}\r\n` }).key).toBe(KEY)
  expect(() => resolve({ model: GPT }, { OPENAI_API_KEY: ' ' })).toThrow('Set OPENAI_API_KEY')
  expect(() => resolve({}, { ANTHROPIC_API_KEY: `${KEY}\nx` })).toThrow(/^ANTHROPIC_API_KEY must be [\w ]+$/)
})
