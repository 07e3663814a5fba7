import { expect, test } from 'vitest'
import { respond, VendorSimulator } from '../../src/simulator'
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
  ['reordered tools', { tools: tools.toReversed() }],
  ['an edited message', { messages: [user('Other.')] }],
])('%s breaks bound thinking', (_, change) => {
  expect(() => secondTurn(change)).toThrow('messages.1: Invalid `signature`')
})

test('markers and appended turns leave it whole', () => {
  expect(secondTurn({ system: [text(first.system, SHORT)] }).thinkingSignature).toBe(secondTurn({}).thinkingSignature)
})

test('what is unknown about the vendor is an option', () => {
  expect(() => secondTurn({ tools: tools.toReversed() }, { toolOrderBindsThinking: false })).not.toThrow()
  expect(() => secondTurn({ system: [text(first.system)] }, { stringFormBindsThinking: true })).toThrow('signature')
})

test('drop_block discards the thinking instead of failing', () => {
  const thinking = { type: 'adaptive', block_binding: { prefix_mismatch_behavior: 'drop_block' } }
  const billed = (system) => secondTurn({ thinking, system }).usage.input_tokens
  expect(billed('Uno.\n\nTwo.')).toBeLessThan(billed(first.system))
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
