import { describe, expect, test } from 'vitest'
import { VendorSimulator } from '../../support/vendor/simulator'
import { account, assistant, claude, LONG, MINUTE, OVERHEAD, SHORT, text, times, user, words } from './support'

const HEAD = 2000 + OVERHEAD
const withHead = (marker = SHORT, fields = {}) => claude({ system: [text(words(2000), marker)], ...fields })

test('a marked prefix is written once and then read, and the rest is plain', () => {
  const send = account('anthropic')
  expect(send(withHead())).toEqual({ plain: 4, read: 0, write: HEAD, long: 0 })
  expect(send(withHead())).toEqual({ plain: 4, read: HEAD, write: 0, long: 0 })
  expect(send(withHead({}))).toEqual({ plain: HEAD + 4, read: 0, write: 0, long: 0 })
})

test.each([
  ['claude-opus-5', 512],
  ['claude-sonnet-4-6', 1024],
  ['claude-haiku-4-5-20251001', 4096],
])('%s caches from %i tokens', (model, minimum) => {
  const written = (tokens) =>
    account('anthropic')(claude({ model, system: [text(words(tokens - OVERHEAD), SHORT)] })).write
  expect([written(minimum - 1), written(minimum)]).toEqual([0, minimum])
})

test('a boundary that had no marker was never stored', () => {
  const send = account('anthropic')
  send(withHead({}, { messages: [user([text('One.', SHORT)])] }))
  expect(send(withHead(SHORT, { messages: [user('Two.')] })).read).toBe(0)
})

describe('lookback', () => {
  function readPast(blocks) {
    const send = account('anthropic')
    send(withHead())
    return send(withHead({}, { messages: [user(blocks.with(-1, { ...blocks.at(-1), ...SHORT }))] })).read
  }

  test("spans 20 positions, the marker's own included", () => {
    expect(readPast(times(19, (i) => text(`${i}`)))).toBe(HEAD)
    expect(readPast(times(20, (i) => text(`${i}`)))).toBe(0)
  })

  test('counts adjacent tool results as one position', () => {
    expect(readPast(times(40, (i) => ({ type: 'tool_result', tool_use_id: `${i}`, content: 'Done.' })))).toBe(HEAD)
  })
})

describe('lifetimes', () => {
  const mixed = withHead(LONG, { messages: [user([text(words(500, 'q'), SHORT)])] })

  test.each([
    [SHORT, 5],
    [LONG, 60],
  ])('%j lasts %i minutes from its last use', (marker, minutes) => {
    const send = account('anthropic')
    const pauses = [0, minutes * MINUTE - 1, minutes * MINUTE - 1, minutes * MINUTE]
    expect(pauses.map((pause) => send(withHead(marker), pause).read)).toEqual([0, HEAD, HEAD, 0])
  })

  test('mixed markers are billed by stretch, and each stretch expires by itself', () => {
    const send = account('anthropic')
    expect(send(mixed)).toEqual({ plain: 0, read: 0, write: HEAD + 503, long: HEAD })
    expect(send(mixed, 10 * MINUTE)).toEqual({ plain: 0, read: HEAD, write: 503, long: 0 })
  })

  test('each stretch has its own price', () => {
    const { cost } = new VendorSimulator().bill('anthropic', mixed, 0, { outputTokens: 100 })
    expect(cost.input).toBeCloseTo((HEAD * 6 + 503 * 3.75) / 1e6, 12)
    expect(cost.inputUncached).toBeCloseTo(((HEAD + 503) * 3) / 1e6, 12)
    expect(cost.output).toBeCloseTo((100 * 15) / 1e6, 12)
  })

  test.each([
    ['ignored', 0, 0],
    ['free', 0, HEAD],
    ['rewritten', HEAD, HEAD],
  ])('a long marker on a short entry can be %s', (lifetimeUpgrade, bought, readLater) => {
    const send = account('anthropic', { lifetimeUpgrade })
    send(withHead())
    expect(send(withHead(LONG)).long).toBe(bought)
    expect(send(withHead(LONG), 30 * MINUTE).read).toBe(readLater)
  })
})

describe('a change', () => {
  const tool = (name) => ({ name, description: words(1100, name), input_schema: { type: 'object' } })
  const question = user([text(words(500, 'q'), SHORT)])
  const base = withHead(SHORT, { tools: [tool('a'), { ...tool('b'), ...SHORT }], messages: [question] })
  const image = { type: 'image', source: { type: 'base64', media_type: 'image/png', data: 'AAAA' } }

  test.each([
    ['model', 'nothing', { model: 'claude-sonnet-5' }],
    ['workspace', 'nothing', { workspace_id: 'other' }],
    ['tool order', 'nothing', { tools: [tool('b'), { ...tool('a'), ...SHORT }] }],
    ['system text', 'tools', { system: [text(words(2000, 'b'), SHORT)] }],
    ['speed', 'tools', { speed: 'fast' }],
    ['tool_choice', 'system', { tool_choice: { type: 'any' } }],
    ['thinking', 'system', { thinking: { type: 'adaptive' } }],
    ['effort', 'system', { output_config: { effort: 'low' } }],
    ['images', 'system', { messages: [question, assistant('So?'), user([image])] }],
    ['temperature', 'everything', { temperature: 0 }],
    ['a stated default', 'everything', { output_config: { effort: 'high' } }],
    ['deferred tools', 'everything', { tools: [{ ...tool('c'), defer_loading: true }, ...base.tools] }],
  ])('of %s keeps %s', (_, kept, change) => {
    const send = account('anthropic')
    const everything = send(base).write
    const ends = { nothing: 0, tools: everything - 503 - HEAD, system: everything - 503, everything }
    expect(send({ ...base, ...change }).read).toBe(ends[kept])
  })
})

test('a write can be read only once its response has begun', () => {
  const send = account('anthropic', { firstTokenMs: 500 })
  expect([0, 499, 1].map((pause) => send(withHead(), pause).read)).toEqual([0, 0, HEAD])
})

test('a top-level marker follows the end of a conversation', () => {
  const send = account('anthropic')
  const messages = [user(words(2000))]
  expect(send(claude({ ...SHORT, messages })).write).toBe(HEAD)
  const next = claude({ ...SHORT, messages: [...messages, assistant('Yes.'), user('Why?')] })
  expect(send(next)).toEqual({ plain: 0, read: HEAD, write: 8, long: 0 })
})

test('a cut text is another prefix of the same size', () => {
  const send = account('anthropic')
  send(withHead())
  const whole = words(2000)
  const cut = claude({ system: [text(whole.slice(0, 101)), text(whole.slice(101), SHORT)] })
  expect(send(cut)).toMatchObject({ read: 0, write: HEAD })
})

test('an image is not sized by its encoding', () => {
  const size = (data) =>
    account('anthropic')(claude({ messages: [user([{ type: 'image', source: { type: 'base64', data } }])] })).plain
  expect(size('A'.repeat(100_000))).toBe(size('AAAA'))
})

test.each([
  ['ignores-markers', 0],
  ['never-reads', HEAD],
])('a gateway that %s', (gateway, write) => {
  const send = account('anthropic', { gateway })
  send(withHead())
  expect(send(withHead())).toMatchObject({ read: 0, write })
})

test('an unknown price is not zero', () => {
  expect(new VendorSimulator().bill('anthropic', claude({ model: 'claude-next' }), 0).cost).toBeUndefined()
})

test('expired entries are swept', () => {
  const simulator = new VendorSimulator()
  for (let call = 0; call < 10_000; call++) {
    simulator.bill('anthropic', withHead({}, { ...SHORT, messages: [user(`${call}`)] }), call * MINUTE)
  }
  const { spans, entries } = simulator.cache
  expect(spans.leases.size + entries.leases.size).toBeLessThan(8200)
})
