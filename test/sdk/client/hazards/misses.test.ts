import { expect, test } from 'vitest'
import { billShare, history, lab, listMarkers, listTexts, total } from '../../../learning/optimizer/learning/support'
import {
  assistant,
  claude,
  EXPLICIT,
  gpt,
  MINUTE,
  SECOND,
  SHORT,
  text,
  times,
  user,
  words,
} from '../../../tools/simulator/support'
import { setUp } from '../support'

const promptOf = ({ plain, read, write }) => plain + read + write
const clockAt = (index) => `The time is ${new Date(index * 10_000).toISOString()}.`
const RULES = words(3000, 'Rules')

test('a clock at the end of the system prompt is cut off, and what precedes it is read', async () => {
  const { g, repeat } = lab()
  const request = (index) => claude({ system: `${RULES}\n\n${clockAt(index)}` })
  const { sent, read } = (await repeat(8, request)).at(-1)
  expect(sent.system.slice(0, 1)).toEqual([text(`${RULES}\n\n`, SHORT)])
  expect(read).toBeGreaterThanOrEqual(3000)
  const { spans } = g.explain(request(9))
  expect(spans.findLast(({ cached }) => cached)).toMatchObject({ place: 'system block 1, paragraph 1', cut: true })
})

test('a clock in a block of its own is marked before, from the second call', async () => {
  const calls = await lab().repeat(2, (index) => claude({ system: [text(RULES), text(clockAt(index))] }))
  expect(calls[1].read).toBeGreaterThanOrEqual(3000)
})

test('a clock ahead of everything is moved only with consent, and otherwise stops the writes', async () => {
  const request = (index) => claude({ system: [text(clockAt(index)), text(RULES)] })
  const kept = (await lab().repeat(60, request, 30 * SECOND)).at(-1)
  expect(listTexts(kept.sent.system)).toEqual([clockAt(59), RULES])
  expect(kept.write).toBe(0)
  const moved = (await lab({ rewrite: 'always' }).repeat(60, request, 30 * SECOND)).at(-1)
  expect(listTexts(moved.sent.system)).toEqual([RULES, clockAt(59)])
  expect(moved.read).toBeGreaterThanOrEqual(3000)
})

const tool = (name, fields = {}) => ({
  name,
  description: words(800, name),
  input_schema: { type: 'object' },
  ...fields,
})
const withTools = (...names) => claude({ tools: names.map((name) => tool(name)) })
const namesOf = ({ sent }) => sent.tools.map(({ name }) => name)

test('tools that come in two orders get one, the same in every process and locale', async () => {
  const { g, send, spawn, wait } = lab()
  expect(namesOf(await send(withTools('a', 'B', '_c')))).toEqual(['a', 'B', '_c'])
  expect(namesOf(await send(withTools('_c', 'a', 'B')))).toEqual(['B', '_c', 'a'])
  expect(g.explain(withTools('a', 'B', '_c')).reasons).toContainEqual(expect.stringContaining('tools are sorted'))
  await wait(MINUTE)
  const other = spawn()
  await other.ready()
  const call = await send(withTools('a', '_c', 'B'), SECOND, other)
  expect(namesOf(call)).toEqual(['B', '_c', 'a'])
  expect(call.read).toBeGreaterThan(2400)
})

test('tools that the caller has marked keep the caller’s order', async () => {
  const { send } = lab()
  await send(withTools('a', 'b'))
  await send(withTools('b', 'a'))
  const call = await send(claude({ tools: [tool('b', SHORT), tool('a')] }))
  expect(namesOf(call)).toEqual(['b', 'a'])
})

test('sorting tools leaves the order of a schema’s properties as it was', async () => {
  const { send } = lab()
  const schema = { type: 'object', properties: { reasoning: { type: 'string' }, answer: { type: 'string' } } }
  const tools = ['b', 'a'].map((name) => tool(name, { input_schema: schema }))
  const output_config = { format: { type: 'json_schema', schema } }
  await send(claude({ tools: tools.toReversed(), output_config }))
  const call = await send(claude({ tools, output_config }))
  expect(namesOf(call)).toEqual(['a', 'b'])
  expect(JSON.stringify(call.sent).split(JSON.stringify(schema))).toHaveLength(4)
})

const WIDE_TURNS = {
  '25 text blocks': [assistant('Go on.'), user(times(25, (at) => text(words(40, `${at}`))))],
  '12 parallel tool calls': [
    assistant(times(12, (at) => ({ type: 'tool_use', id: `toolu_${at}`, name: 'a', input: {} }))),
    user(times(12, (at) => ({ type: 'tool_result', tool_use_id: `toolu_${at}`, content: words(40, `${at}`) }))),
  ],
}

test.each(Object.keys(WIDE_TURNS))('the last request is still found after %s, by any worker', async (kind) => {
  for (const changesWorker of [false, true]) {
    const { g, send, spawn } = lab()
    const request = (...more) => claude({ system: RULES, messages: [...history('chat', 2), ...more] })
    const before = await send(request())
    const after = await send(request(...WIDE_TURNS[kind]), SECOND, changesWorker ? spawn() : g)
    expect(listMarkers(after.sent)).toContain('messages.4.content.0 default')
    expect(after.read).toBe(promptOf(before))
  }
})

const longChat = (turn) => claude({ messages: history('chat', turn, { opening: 100_000 }) })

test('a long chat with turns seven minutes apart moves to the long lifetime', async () => {
  const calls = await lab().repeat(10, longChat, 7 * MINUTE)
  for (const { read } of calls.slice(3)) expect(read).toBeGreaterThan(100_000)
  expect(billShare(calls)).toBeLessThan(0.55)
})

test('gaps count from start to start, so a slow answer does not hide an expiry', async () => {
  const { g, clock } = lab()
  await g.call(longChat(0), () => {
    clock.now += 4 * MINUTE
  })
  clock.now += 3 * MINUTE
  const { spans, markers } = g.explain(longChat(1))
  expect(spans.filter(({ cached }) => cached)).toEqual([])
  expect(markers[0].ttlSeconds).toBe(3600)
})

test('quick chats that end in silence never pay for the long lifetime', async () => {
  const { repeat, wait } = lab()
  for (let chat = 0; chat < 8; chat++) {
    const calls = await repeat(10, (turn) => claude({ messages: history(`${chat}`, turn, { opening: 5000 }) }))
    expect(total(calls, 'long')).toBe(0)
    expect(calls.at(-1).read).toBeGreaterThan(5000)
    await wait(180 * MINUTE)
  }
})

const summarise = (system) => (index) => claude({ system, messages: [user(words(4000, `${index}`))] })

test('unrelated documents stop being written, and the early loss is reported as one', async () => {
  const { g, repeat } = lab()
  const calls = await repeat(100, summarise('Summarise.'), 20 * SECOND)
  expect(total(calls.slice(40), 'write')).toBe(0)
  expect(g.explain(summarise('Summarise.')('next')).reasons).toContainEqual(expect.stringContaining('No further write'))
  await g.flush()
  const costs = calls.map(({ cost }) => cost)
  const { savings_usd } = await g.telemetry.getSummary(1)
  expect(savings_usd).toBeLessThan(0)
  expect(savings_usd).toBeCloseTo(total(costs, 'inputUncached') - total(costs, 'input'), 6)
})

test('under shared instructions, only the instructions stay marked', async () => {
  const calls = await lab().repeat(100, summarise(RULES), 20 * SECOND)
  for (const { sent } of calls.slice(40)) expect(listMarkers(sent)).toEqual(['system.0 default'])
})

const INSTRUCTED = {
  'a system message': (question) => [{ role: 'system', content: RULES }, user(question)],
  'a block of the question’s message': (question) => [user([text(RULES), text(question)])],
  'the question’s own text': (question) => [user(`${RULES}\n\n${question}`)],
}

test.each(Object.keys(INSTRUCTED))('on OpenAI, a fixed instruction in %s gets a breakpoint', async (place) => {
  const request = (index) => gpt({ model: 'gpt-5.6-terra', messages: INSTRUCTED[place](words(300, `${index}`)) })
  const { sent, read, write } = (await lab().repeat(60, request, MINUTE * 2)).at(-1)
  expect(listMarkers(sent)).toEqual(['messages.0.content.0 default'])
  expect(sent).toMatchObject(EXPLICIT)
  expect(read).toBeGreaterThanOrEqual(3000)
  expect(write).toBe(0)
})

test('OpenAI’s writes are priced, and its older models get no breakpoint', async () => {
  const { g, send } = lab()
  const messages = INSTRUCTED['a system message']('Why?')
  const { write } = await send(gpt({ model: 'gpt-5.6-terra', messages }))
  const { sent } = await send(gpt({ model: 'gpt-5.5', messages }))
  expect(JSON.stringify(sent)).not.toMatch(/prompt_cache_(breakpoint|options)/)
  await g.flush()
  expect(write).toBeGreaterThan(3000)
  expect((await g.telemetry.getSummary(1)).savings_usd).toBeCloseTo((-write * 0.5) / 1e6, 8)
})

test('one prefix is cached on Sonnet 4.5 and too short for Haiku 4.5, which explain says', async () => {
  const { g, repeat } = lab()
  const request = (model) => () => claude({ model, system: RULES })
  expect((await repeat(2, request('claude-sonnet-4-5')))[1].read).toBeGreaterThan(3000)
  expect(listMarkers((await repeat(2, request('claude-haiku-4-5')))[1].sent)).toEqual([])
  expect(g.explain(request('claude-haiku-4-5')()).reasons).toContainEqual(expect.stringContaining('minimum of 4096'))
})

test('the minimum applies to the whole prefix, not to each block', async () => {
  const request = (index) =>
    claude({ model: 'claude-haiku-4-5', tools: [tool('a'), tool('b')], system: RULES, messages: [user(`${index}?`)] })
  expect((await lab().repeat(2, request))[1].read).toBeGreaterThan(4600)
})

test('a history trimmed on every call stops being written, and the system prompt is still read', async () => {
  const request = (turn) => claude({ system: RULES, messages: history('chat', turn + 10).slice(-21) })
  for (const { sent, read } of (await lab().repeat(80, request, 30 * SECOND)).slice(-20)) {
    expect(listMarkers(sent)).toEqual(['system.0 default'])
    expect(read).toBeGreaterThan(3000)
  }
})

test('of ten simultaneous calls on a cold prefix, one writes it and the rest know it to be on its way', async () => {
  const { g, send, calls, clock, events } = await setUp({}, { reply: () => ({ delayMs: 50 }) })
  const request = (index) => claude({ system: RULES, messages: [user(`${index}?`)] })
  await Promise.all(times(10, (index) => send(request(index))))
  expect(calls.filter(({ bill }) => bill.usage.cache_write_tokens > 0)).toHaveLength(1)
  clock.now += MINUTE
  await send(request('later'))
  expect(calls[10].bill.usage.cache_read_tokens).toBeGreaterThan(3000)
  await g.flush()
  expect(events.map(({ trace }) => trace.expected.read > 0)).toEqual([...times(10, () => false), true])
})
