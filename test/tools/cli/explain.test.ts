import { existsSync } from 'node:fs'
import { expect, test, vi } from 'vitest'
import { ADMIN_KEY, garner } from '../../server/support'
import { assistant, MINUTE, text, user, words } from '../simulator/support'
import {
  application,
  ask,
  CLAUDE,
  CONTROL,
  codesOf,
  downUrl,
  home,
  inHome,
  isolate,
  PLACES,
  saved,
  worker,
} from './support'

isolate()

const tool = (name, properties = {}) => ({ name, input_schema: { type: 'object', properties } })
const explain = (requests, ...args) =>
  garner('explain', ...requests.map((request, index) => saved(`${index}.json`, request)), ...args)
const partingOf = async (first, second) => (await explain([first, second], '--json')).json.data.parting

test("one request gets the SDK's own explanation, and nothing is stored", async () => {
  const request = ask('Why?', { tools: [tool('search')] })
  const { code, json } = await explain([request], '--json')
  expect(code).toBe(0)
  expect(json.data).toEqual(await worker({ bufferPath: ':memory:' }).g.explain(request))
  expect(json.data.markers).not.toEqual([])
  const { stdout } = await explain([request])
  expect(stdout).toContain(`anthropic/${CLAUDE}, no manifest`)
  expect(stdout).toMatch(/^system block 1 +3,\d{3} +- +marker, 5 minutes$/m)
  expect(stdout).toMatch(/MARKERS\n- After system block 1.*REASONS\n- Nothing has been learned/s)
  expect(existsSync(inHome('.garner'))).toBe(false)
})

test.for(PLACES)('the plan follows the manifest on a %s', async (place) => {
  const { g, send, learn, data } = await application(place)
  const tags = { feature: 'faq' }
  for (let index = 0; index < 40; index++) await send(ask(`Question ${index}?`), { tags }, 20 * MINUTE)
  await learn()
  const { manifest_version } = (await g.manifest.get('anthropic', CLAUDE)).data
  expect(await data('explain', saved('new.json', ask('New?')), '--tag', 'feature=faq')).toMatchObject({
    manifestVersion: manifest_version,
    markers: [{ place: 'system block 1', ttlSeconds: 3600 }],
  })
})

test('a server that is down fails the command only if it was named', async () => {
  const url = await downUrl()
  vi.stubEnv('GARNER_BASE_URL', url)
  vi.stubEnv('GARNER_API_KEY', ADMIN_KEY)
  const unnamed = await explain([ask('Why?')], '--json')
  expect([unnamed.code, codesOf(unnamed)]).toEqual([0, ['NO_MANIFEST']])
  expect((await explain([ask('Why?')], '--url', url)).code).toBe(1)
})

test('--model changes the rules that apply', async () => {
  const { json } = await explain([ask('Why?')], '--model', 'claude-haiku-4-5', '--json')
  expect(json.data).toMatchObject({ model: 'claude-haiku-4-5', markers: [] })
  expect(json.data.reasons.join()).toContain("under the model's minimum")
})

const clocked = (time) => ({ system: `${words(2000)}\n\nIt is ${time}.\n\nBe brief.` })
const [a, b] = [tool('a'), tool('b')]

test.for([
  ['content', 'system block 1, paragraph 2', clocked('9:00'), clocked('9:01')],
  ['content', 'message 1, block 1', { messages: [user('One.')] }, { messages: [user('Two.')] }],
  ['tool-order', 'tool 1', { tools: [a, b] }, { tools: [b, a] }],
  ['key-order', 'tool 1', { tools: [tool('a', { x: {}, y: {} })] }, { tools: [tool('a', { y: {}, x: {} })] }],
  ['system-order', 'system block 1', { system: [text('A.'), text('B.')] }, { system: [text('B.'), text('A.')] }],
  ['blocks', 'tool 2', { tools: [a] }, { tools: [a, b] }],
  ['setting', 'message 1, block 1', { tools: [a] }, { tools: [a], tool_choice: { type: 'any' } }],
  ['model', 'the start', {}, { model: 'claude-haiku-4-5' }],
  ['longer', null, {}, { messages: [user('Why?'), assistant('Because.'), user('So?')] }],
  ['none', null, {}, { max_tokens: 500 }],
])('two requests: %s, at %s', async ([cause, place, first, second]) => {
  expect(await partingOf(ask('Why?', first), ask('Why?', second))).toMatchObject({ cause, place })
  expect(await partingOf(ask('Why?', second), ask('Why?', first))).toMatchObject({ cause, place })
})

test('two requests show how much they share, and how much of that is marked', async () => {
  const { spans, parting } = (await explain([ask('One.'), ask('Two.')], '--json')).json.data
  expect(spans[0].place).toBe('system block 1')
  expect(parting).toMatchObject({ sharedTokens: spans[0].tokens, sharedMarkedTokens: spans[0].tokens })
  const pair = [ask('Why?', clocked('9:00')), ask('Why?', clocked('9:01\u001b[2J'))]
  const { data } = (await explain(pair, '--json')).json
  expect(data.spans[0].place).toBe('system block 1, paragraph 1')
  expect(data.parting).toMatchObject({ sharedTokens: data.spans[0].tokens, sharedMarkedTokens: 0 })
  const { stdout } = await explain(pair)
  expect(stdout).toMatch(/PART AT: system block 1, paragraph 2\n.*\n {2}was {2}.*9:00.*\n {2}now {2}.*9:01\\u001b/)
  expect(stdout).not.toMatch(CONTROL)
})

const REQUEST = ask('Où est le café? 日本語 😀')
const JSON_TEXT = JSON.stringify(REQUEST, null, 2)
const utf16 = (content) => Buffer.from(content, 'utf16le')

test.for([
  ['a byte-order mark', `\uFEFF${JSON_TEXT}`],
  ['CRLF and blank lines', `\r\n${JSON_TEXT.replaceAll('\n', '\r\n')}\r\n\r\n`],
  ['UTF-16', utf16(`\uFEFF${JSON_TEXT}`)],
  ['UTF-16 and no mark', utf16(JSON_TEXT)],
  ['big-endian UTF-16', utf16(`\uFEFF${JSON_TEXT}`).swap16()],
  ['a line of a replay log', { timestamp: 1, request: REQUEST }],
])('a file with %s reads the same', async ([, content]) => {
  const { json } = await explain([content], '--json')
  expect(json).toMatchObject({ ok: true, data: (await explain([REQUEST], '--json')).json.data })
})

test.for([
  ['is empty', ' \n'],
  ['Save it as UTF-8', Buffer.from('{"a":"café"}', 'latin1')],
  ['line 3, column 1', '{\n  "model": "x",\n}'],
  ['is not one JSON value', '{}\n{}\n'],
  ['must hold one request', [REQUEST, REQUEST]],
  ['needs messages', { model: CLAUDE }],
  ['--provider', { ...REQUEST, model: 'house-model' }],
])('a bad file is named, with its fault: %s', async ([message, content]) => {
  const { code, stdout, stderr } = await explain([REQUEST, content])
  expect([code, stdout]).toEqual([1, ''])
  expect(stderr).toContain('1.json')
  expect(stderr).toContain(message)
})

test('a missing file and a folder are told apart', async () => {
  expect((await garner('explain', inHome('none.json'))).stderr).toContain('does not exist')
  expect((await garner('explain', home.folder)).stderr).toContain('is a folder')
})
