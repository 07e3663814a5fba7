import OpenAI from 'openai'
import { describe, expect, onTestFinished, test } from 'vitest'
import { startVendorSimulator } from '../../support/vendor'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { account, assistant, claude, SHORT, text, user, words } from './support'

const tools = [{ name: 'a' }, { name: 'b' }]
const first = claude({ model: 'claude-opus-5-5', tools, system: 'One.\n\nTwo.' })

/** Sends back the answer to `first`, thinking included, in a request with `change` made to it. */
function secondTurn(change, options = {}) {
  const simulator = new VendorSimulator(options)
  const { content } = respond('anthropic', first, simulator.bill('anthropic', first, 0))
  const { messages: opening, ...rest } = { ...first, ...change }
  return simulator.bill('anthropic', { ...rest, messages: [...opening, assistant(content), user('More.')] }, 1000)
}

test.each([
  ['an edited system prompt', { system: 'Other.' }],
  ['a cut', { system: [text('One.\n\n'), text('Two.')] }],
  ['another set of tools', { tools: tools.slice(1) }],
  ['an edited message', { messages: [user('Other.')] }],
])('%s breaks bound thinking', (_, change) => {
  expect(() => secondTurn(change)).toThrow(
    'messages.1.content.0: Invalid `signature` in `thinking` block. The block is bound to a different conversation.',
  )
})

test('markers and appended turns leave it whole', () => {
  expect(secondTurn({ system: [text(first.system, SHORT)] }).thinkingSignature).toBe(secondTurn({}).thinkingSignature)
})

test.each([{ tools: tools.toReversed() }, { system: ` ${first.system}\n` }])('%j leaves it whole', (change) => {
  expect(secondTurn(change).thinkingSignature).toBe(secondTurn({}).thinkingSignature)
})

test('what is unknown about the vendor is an option', () => {
  expect(() => secondTurn({ tools: tools.toReversed() }, { toolOrderBindsThinking: true })).toThrow('signature')
  expect(() => secondTurn({ system: [text(first.system)] }, { stringFormBindsThinking: true })).toThrow('signature')
})

test('drop_block discards the thinking instead of failing', () => {
  const thinking = { type: 'adaptive', block_binding: { prefix_mismatch_behavior: 'drop_block' } }
  const billed = (system) => secondTurn({ thinking, system }).usage.input_tokens
  expect(billed('Uno.\n\nTwo.')).toBeLessThan(billed(first.system))
  const reported = (system) => respond('anthropic', first, secondTurn({ thinking, system })).input_transformations
  expect(reported(first.system)).toBeUndefined()
  expect(reported('Uno.')).toEqual([
    { type: 'thinking_dropped', path: 'messages.1.content.0', reason: 'prefix_binding_mismatch' },
  ])
})

test.each([{ model: 'claude-sonnet-4-6' }, { thinking: { type: 'disabled' } }])('%j binds nothing', (change) => {
  expect(new VendorSimulator().bill('anthropic', { ...first, ...change }, 0).thinkingSignature).toBeUndefined()
})

test.each([
  ['claude-sonnet-4-5', false],
  ['claude-sonnet-4-6', true],
])('%s keeps earlier thinking after a user turn: %s', (model, keeps) => {
  const answer = assistant([{ type: 'thinking', thinking: words(1000), signature: 's' }, text('Yes.')])
  const { plain } = account('anthropic')(claude({ model, messages: [user('Hey.'), answer, user('Why?')] }))
  expect(plain > 1000).toBe(keeps)
})

describe('OpenAI Responses', () => {
  const opening = { model: 'gpt-6.2-sol', tools, instructions: 'Be brief.', input: [user('One.\nTwo.')] }
  const cut = [user(['One.\n', 'Two.'].map((text) => ({ type: 'input_text', text })))]
  const REMOVED = [{ type: 'reasoning', action: 'removed', reason: 'prefix_mismatch' }]

  function dropped(change, resend = (item) => item) {
    const simulator = new VendorSimulator()
    const { output } = respond('openai-responses', opening, simulator.bill('openai-responses', opening, 0))
    const next = { ...opening, ...change }
    const input = [...next.input, resend(output[0]), output[1], user('More.')]
    return simulator.bill('openai-responses', { ...next, input }, 1000).droppedThoughts
  }

  test.each([
    ['whole', (item) => item],
    ['without its encrypted text', ({ type, id }) => ({ type, id, summary: [] })],
    ['as a reference', ({ id }) => ({ type: 'item_reference', id })],
  ])('reasoning that comes back %s is dropped behind a cut or reordered tools', (_, resend) => {
    expect(dropped({}, resend)).toBeUndefined()
    expect(dropped({ input: cut }, resend)).toEqual(['input[1]'])
    expect(dropped({ tools: tools.toReversed() }, resend)).toEqual(['input[1]'])
  })

  test.each([{ model: 'gpt-6-sol' }, { reasoning: { effort: 'none' } }])('%j binds nothing', (change) => {
    expect(
      new VendorSimulator().bill('openai-responses', { ...opening, ...change }, 0).thinkingSignature,
    ).toBeUndefined()
  })

  test('the answer reports a drop, whole and streamed, and Chat has no thought to drop', async () => {
    const vendor = await startVendorSimulator()
    onTestFinished(vendor.close)
    const { responses, chat } = new OpenAI({ baseURL: vendor.url, apiKey: 'simulated' })
    const { id, output } = await responses.stream(opening as never).finalResponse()
    expect(output[0]).toMatchObject({ type: 'reasoning', encrypted_content: vendor.calls[0].bill.thinkingSignature })

    const next = { ...opening, previous_response_id: id, input: 'More.' }
    const reordered = { ...next, tools: tools.toReversed() } as never
    expect(await responses.create(reordered)).toHaveProperty('input_transformations', REMOVED)
    expect(await responses.stream(reordered).finalResponse()).toHaveProperty('input_transformations', REMOVED)
    expect(await responses.create(next as never)).not.toHaveProperty('input_transformations')

    await chat.completions.create({ model: opening.model, messages: opening.input as never })
    expect(vendor.calls.at(-1).bill.thinkingSignature).toBeUndefined()
  })
})
