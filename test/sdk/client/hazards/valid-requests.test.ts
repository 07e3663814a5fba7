import { expect, test } from 'vitest'
import { history, lab, listMarkers } from '../../../learning/optimizer/learning/support'
import {
  assistant,
  BREAK,
  claude,
  gpt,
  LONG,
  MINUTE,
  SHORT,
  text,
  times,
  user,
  words,
} from '../../../tools/simulator/support'
import { deepFreeze, markersIn, toClaude } from '../support'

// The simulator refuses what the vendor would refuse, and `send` then throws.

const tool = (name, fields = {}) => ({
  name,
  description: words(1500, name),
  input_schema: { type: 'object' },
  ...fields,
})
const IMAGE = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'AAAA' } }
const chat = (fields) => toClaude({ tools: [tool('a')], messages: history('chat', 3), ...fields })
const markedSystem = (count) => times(count, (index) => text(words(1500, `${index}`), SHORT))
const nestedMarker = [
  user('Look it up.'),
  assistant([{ type: 'tool_use', id: 'toolu_1', name: 'a', input: {} }]),
  user([{ type: 'tool_result', tool_use_id: 'toolu_1', content: [text(words(500), SHORT)] }]),
  assistant('Found.'),
  user(words(500)),
]

test.each([
  ['on two system blocks', chat({ system: markedSystem(2) }), 2],
  ['at the top level', chat({ system: markedSystem(2), ...SHORT }), 3],
  ['inside a tool result', chat({ system: markedSystem(2), messages: nestedMarker }), 3],
  ['everywhere', chat({ system: markedSystem(2), messages: nestedMarker, ...SHORT }), 4],
  ['on OpenAI', gpt({ messages: [user(times(3, (at) => text(words(900, `${at}`), BREAK))), ...history('c', 3)] }), 3],
])('the caller’s markers %s stay, and count against the limit of four', async (_, request, own) => {
  expect(markersIn(request)).toBe(own)
  const { sent } = await lab().send(request)
  expect(markersIn(sent)).toBeLessThanOrEqual(4)
  expect(listMarkers(sent)).toEqual(expect.arrayContaining(listMarkers(request)))
  expect(sent.cache_control).toEqual(request.cache_control)
})

test('markers that are left over are spent', async () => {
  const { sent } = await lab().send(chat({ system: markedSystem(3) }))
  expect(listMarkers(sent).slice(3)).toEqual(['messages.6.content.0 default'])
})

test('a history that the caller keeps appending to never gains a marker', async () => {
  const { send } = lab()
  const messages = []
  for (let turn = 0; turn < 5; turn++) {
    messages.push(user([text(words(300, `${turn}`))]))
    const before = structuredClone(messages)
    const { sent } = await send(toClaude({ messages }))
    expect(messages).toEqual(before)
    expect(listMarkers(sent).at(-1)).toBe(`messages.${2 * turn}.content.0 default`)
    messages.push(assistant([text('Yes.')]))
  }
})

test('a frozen request is marked in a copy, which shares whatever was not edited', async () => {
  const request = deepFreeze(chat({}))
  const { sent, write } = await lab().send(request)
  expect(write).toBeGreaterThan(3000)
  expect(sent.messages[1]).toBe(request.messages[1])
})

test.each([
  ['a conversation', chat({})],
  ['a single question', toClaude()],
  ['a request to OpenAI', gpt({ messages: [{ role: 'system', content: words(3000) }, ...history('chat', 3)] })],
])('a second pass over %s adds nothing', async (_, request) => {
  const { g, send } = lab()
  const { response } = await g.call(request, (once) => ({ once, twice: g.explain(once).request }))
  expect(markersIn(response.once)).toBeGreaterThan(0)
  expect(response.twice).toEqual(response.once)
  expect((await lab().send(response.once)).sent).toEqual(response.once)
  expect((await send(response.once)).sent).toEqual(response.once)
})

test.each(['', ' \n\t'])('the marker steps back from the blank text %j to the image before it', (blank) => {
  const { request } = lab().g.explain(toClaude({ messages: [user([IMAGE, text(blank)])] }))
  expect(request.messages[0].content).toEqual([{ ...IMAGE, ...SHORT }, text(blank)])
})

test.each([
  { type: 'thinking', thinking: words(500), signature: 'signed' },
  { type: 'redacted_thinking', data: words(500) },
  { type: 'not_invented_yet', payload: words(500) },
])('a closing $type block is neither marked nor moved', (block) => {
  const { request } = lab().g.explain(toClaude({ messages: [user('Why?'), assistant([text(words(200)), block])] }))
  expect(request.messages[1].content).toEqual([text(words(200), SHORT), block])
})

test('a learned long lifetime is not put behind the caller’s short one', async () => {
  const { repeat } = lab()
  const job = (marker) => (run) => toClaude({ tools: [tool('a', marker)], messages: [user(`${run}?`)] })
  expect(listMarkers((await repeat(20, job({}), 10 * MINUTE)).at(-1).sent)).toContain('system.0 1h')
  for (const { sent } of await repeat(10, job(SHORT), 10 * MINUTE)) {
    expect(listMarkers(sent).join()).not.toContain('1h')
  }
})

test.each([
  ['on a message', { messages: [user([text(words(500), LONG)])] }],
  ['at the top level', LONG],
])('markers ahead of the caller’s long one %s are long too', async (_, fields) => {
  const markers = listMarkers((await lab().send(toClaude({ tools: [tool('a')], ...fields }))).sent)
  expect(markers).toContain('system.0 1h')
  expect(markers.filter((marker) => !marker.endsWith('1h'))).toEqual([])
})

test('the tools’ marker goes on the last one that is not deferred, or on none', async () => {
  const deferred = tool('b', { defer_loading: true })
  const markedTools = async (tools) =>
    listMarkers((await lab().send(claude({ tools }))).sent).filter((marker) => marker.startsWith('tools'))
  expect(await markedTools([tool('a'), deferred])).toEqual(['tools.0 default'])
  const { request } = lab().g.explain(toClaude({ tools: [deferred] }))
  expect(request.tools).toEqual([deferred])
  expect(markersIn(request)).toBeGreaterThan(0)
})

const routed = (fields) => () =>
  gpt({ model: 'gpt-5.4', messages: [{ role: 'system', content: words(2000) }, user('Hey.')], ...fields })

test('a generated cache key fits in 64 characters, however long the tags and the scope', async () => {
  const { g, repeat } = lab()
  const view = g.with({ tags: { feature: 'f'.repeat(100) }, scope: 's'.repeat(100) })
  expect((await repeat(3, routed({}), MINUTE, view)).at(-1).sent.prompt_cache_key).toMatch(/^.{1,64}$/)
})

test('the caller’s own cache key is left alone, even when it is too long', async () => {
  const { g, repeat } = lab()
  await repeat(3, routed({}))
  for (const prompt_cache_key of ['mine', `label-${'0'.repeat(64)}`]) {
    expect(g.explain(routed({ prompt_cache_key })()).request.prompt_cache_key).toBe(prompt_cache_key)
  }
})
