import fc from 'fast-check'
import { expect, test } from 'vitest'
import { assistant, claude, gpt, LONG, SHORT, text, user, words } from '../../tools/simulator/support'
import { claudeConversation, gptConversation } from '../client/requests'
import { FORMATS, gated, MEMOIZE, setUp } from './support'

/** The simulator would refuse most changed requests, so the callback repeats one real answer. */
async function withFixedAnswer() {
  const kit = await setUp()
  const answer = await kit.vendor(claude())
  const hits = async (params, options = {}) =>
    (await kit.g.call(params, () => answer, { ...MEMOIZE, ...options })).memoized
  return { ...kit, hits }
}

const bytes = fc.uint8Array({ minLength: 1, maxLength: 200 })
const schema = () => ({ type: 'object', properties: { a: { type: 'string' }, cache_control: { type: 'number' } } })
const converse = fc.tuple(bytes, fc.string()).map(([image, said]) => ({
  modelId: FORMATS.converse.params.modelId,
  toolConfig: { tools: [{ toolSpec: { name: 'look', inputSchema: { json: schema() } } }] },
  messages: [
    user([{ image: { format: 'png', source: { bytes: image } } }]),
    assistant([{ text: said }]),
    user([{ text: 'Go on.' }]),
  ],
}))
const gemini = fc.tuple(bytes, fc.string()).map(([image, said]) => ({
  model: 'gemini-3.8-flash',
  config: { temperature: 0, responseSchema: schema() },
  contents: [
    { role: 'user', parts: [{ inlineData: { mimeType: 'image/png', data: Buffer.from(image).toString('base64') } }] },
    { role: 'model', parts: [{ text: said, thoughtSignature: 'signed' }] },
  ],
}))
const responses = fc.string().map((said) => ({
  model: 'gpt-6-sol',
  text: { format: { type: 'json_schema', name: 'form', schema: schema() } },
  input: [user(words(5000)), assistant(said), { type: 'function_call_output', call_id: 'c', output: 'Done.' }],
}))
const lastOf = (conversation) => conversation.map((requests) => requests.at(-1))
const request = fc
  .tuple(fc.oneof(lastOf(claudeConversation), lastOf(gptConversation), converse, gemini, responses), fc.json())
  .map(([known, unknown]) => ({ ...known, invented: JSON.parse(unknown) }))

/** Every field and item, as its owner and its key, bar the markers on blocks and on the request. */
function placesIn(owner, path = []) {
  if (typeof owner !== 'object' || owner === null || ArrayBuffer.isView(owner)) return []
  const isMarker = (key) => /^(cache_control|prompt_cache_breakpoint)$/.test(key) && path.at(-1) !== 'properties'
  return Object.keys(owner)
    .filter((key) => owner[key] !== undefined && !isMarker(key))
    .flatMap((key) => [{ owner, key }, ...placesIn(owner[key], [...path, key])])
}

function altered(value, at) {
  if (typeof value === 'string') {
    const index = at % (value.length || 1)
    return value.slice(0, index) + (value[index] === 'x' ? 'y' : 'x') + value.slice(index + 1)
  }
  if (ArrayBuffer.isView(value)) value[at % value.byteLength] ^= 1
  else if (Array.isArray(value)) value.push(null)
  else if (typeof value === 'object' && value !== null) value.unheard_of = at
  else return typeof value === 'boolean' ? !value : Number(value !== 1)
  return value
}

const EDITS = {
  alter: (owner, key, at) => Object.assign(owner, { [key]: altered(owner[key], at) }),
  remove: (owner, key) => (Array.isArray(owner) ? owner.splice(Number(key), 1) : delete owner[key]),
  wrap: (owner, key) => Object.assign(owner, { [key]: [owner[key]] }),
  quote: (owner, key) => Object.assign(owner, { [key]: JSON.stringify(owner[key]) }),
}

test('a request hits as it is, and never with any one field changed', async () => {
  const { g, hits } = await withFixedAnswer()
  const change = fc.record({ place: fc.noBias(fc.nat()), at: fc.nat(), edit: fc.constantFrom(...Object.keys(EDITS)) })
  const property = fc.asyncProperty(request, change, async (generated, { place, at, edit }) => {
    await g.memo.clear()
    const params = structuredClone(generated)
    expect([await hits(params), await hits(params), await hits(structuredClone(params))]).toEqual([false, true, true])
    // The edit is made in place, to the very object that has just hit.
    const places = placesIn(params)
    const { owner, key } = places[place % places.length]
    EDITS[edit](owner, key, at)
    expect(await hits(params)).toBe(false)
    expect(await hits(generated)).toBe(true)
  })
  await fc.assert(property, { seed: 5, numRuns: 400 })
})

const withSchema = (properties) => claude({ tools: [{ name: 'look', input_schema: { type: 'object', properties } }] })
const withInput = (input) =>
  claude({ messages: [user('Hey.'), assistant([{ type: 'tool_use', id: 't', name: 'look', input }])] })
const saying = (content) => claude({ messages: [user(content)] })
const LONG_TEXT = words(5000)

test.each([
  ['the reasoning effort', gpt({ reasoning_effort: 'low' }), gpt({ reasoning_effort: 'high' })],
  ['an invented field', claude(), claude({ invented: false })],
  ['a null field', claude(), claude({ system: null })],
  ["a schema's key order", withSchema({ a: {}, b: {} }), withSchema({ b: {}, a: {} })],
  ["a marker's name in a tool's input", withInput({ cache_control: 1 }), withInput({ cache_control: 2 })],
  ['the order of turns', claude({ messages: [user('a'), user('b')] }), claude({ messages: [user('b'), user('a')] })],
  ['where two texts meet', saying([text('ab'), text('c')]), saying([text('a'), text('bc')])],
  ['the middle of a long text', saying(`${LONG_TEXT}a${LONG_TEXT}`), saying(`${LONG_TEXT}b${LONG_TEXT}`)],
  ['a lone surrogate', saying('\ud800'), saying('\ud801')],
  ['a lone surrogate in a long text', saying(`${LONG_TEXT}\ud800`), saying(`${LONG_TEXT}\ufffd`)],
  ['the class of some bytes', claude({ blob: Buffer.from('a') }), claude({ blob: new Uint8Array([97]) })],
  [
    'a field inside an InvokeModel body',
    FORMATS.invoke.params,
    { ...FORMATS.invoke.params, body: FORMATS.invoke.params.body.replace('Hey', 'Bye') },
  ],
  ['a field beside an InvokeModel body', FORMATS.invoke.params, { ...FORMATS.invoke.params, guardrailVersion: '2' }],
])('%s splits the key', async (_, one, other) => {
  const { hits } = await withFixedAnswer()
  expect([await hits(one), await hits(one), await hits(other), await hits(other)]).toEqual([false, true, false, true])
})

test.each([
  ['cache markers', saying([text('Hey.', SHORT)]), { ...saying([text('Hey.')]), ...LONG }],
  ['the order of top-level keys', claude(), Object.fromEntries(Object.entries(claude()).reverse())],
  ['undefined fields', claude(), claude({ system: undefined })],
])('%s leave the key alone', async (_, one, other) => {
  const { hits } = await withFixedAnswer()
  expect([await hits(one), await hits(other)]).toEqual([false, true])
})

test('two models that are named behind one id do not share answers', async () => {
  const { hits } = await withFixedAnswer()
  const on = (model) => hits(gpt({ model: 'prod' }), { provider: { provider: 'azure', model } })
  expect([await on('gpt-6-sol'), await on('gpt-6-sol'), await on('gpt-5.5')]).toEqual([false, true, false])
})

const cycle = { next: undefined }
cycle.next = cycle

test.each([
  ['a function', () => 1],
  ['a map', new Map([['a', 1]])],
  ['a date', new Date(0)],
  ['a big integer', 1n],
  ['NaN', Number.NaN],
  ['a cycle', cycle],
  ['its own toJSON', { toJSON: () => 1 }],
  ['a hidden parser', Object.defineProperty({}, '$parseRaw', { value: JSON.parse })],
])('a request with %s is never memoized', async (_, invented) => {
  const { hits } = await withFixedAnswer()
  expect([await hits(claude({ invented })), await hits(claude({ invented }))]).toEqual([false, false])
})

test('a request that is edited before the SDK reads it leaves no answer to the first question', async () => {
  const { g, vendor, send, calls } = await setUp()
  const params = saying('First?')
  const { open, callback } = gated(vendor)
  const sending = g.call(params, callback, MEMOIZE)
  params.messages[0].content = 'Second?'
  open()
  await sending
  expect(JSON.stringify(calls[0].request)).toContain('Second?')
  expect(await send(saying('First?'), MEMOIZE)).toMatchObject({ memoized: false })
})

test('a request that is reused while the store is asked goes out as it was given', async () => {
  const { send, calls } = await setUp({ memoStorage: { get: async () => undefined, set() {} } })
  const params = saying('First?')
  const sending = send(params, MEMOIZE)
  params.messages[0].content = 'Second?'
  await sending
  expect(JSON.stringify(calls[0].request)).toContain('First?')
})
