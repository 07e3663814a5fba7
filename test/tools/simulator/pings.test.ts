import { describe, expect, test } from 'vitest'
import { applyFixedRule, VendorSimulator } from '../../../src/tools/simulator'
import { claude, gpt, MINUTE, user, words } from './support'

const messages = [user(words(3000, 'document'))]
const PREWARM = { prompt_cache_options: { prewarm: true } }

describe.each([
  ['anthropic', claude({ messages }), { max_tokens: 0 }, 5 * MINUTE],
  ['openai-responses', { model: 'gpt-6-sol', input: messages }, PREWARM, 30 * MINUTE],
] as const)('a ping on %s', (format, bare, fields, ttlMs) => {
  const request = applyFixedRule('usual', format, bare)
  const ping = { ...request, ...fields }

  test('is billed as a read with no output, and renews the entry', () => {
    const vendor = new VendorSimulator()
    const written = vendor.bill(format, request, 0).usage.cache_write_tokens
    expect(written).toBeGreaterThan(2000)
    const read = { cache_read_tokens: written, cache_write_tokens: 0 }
    expect(vendor.bill(format, ping, 0.9 * ttlMs, { outputTokens: 50 }).usage).toMatchObject({
      ...read,
      output_tokens: 0,
    })
    expect(vendor.bill(format, request, 1.8 * ttlMs).usage).toMatchObject(read)
    expect(vendor.bill(format, ping, 3 * ttlMs).usage).toMatchObject({ cache_write_tokens: written })
  })

  test('costs the same whether it is sent whole or through billForPings', () => {
    const [whole, compact] = [new VendorSimulator(), new VendorSimulator()]
    whole.bill(format, request, 0)
    const billed = compact.billForPings(format, request, 0, {})
    for (const at of [0.9, 1.8, 4]) expect(billed.ping(at * ttlMs)).toEqual(whole.bill(format, ping, at * ttlMs).usage)
  })
})

test.for([
  { thinking: { type: 'enabled', budget_tokens: 1024 } },
  { output_config: { format: { type: 'json_schema' } } },
  { output_format: { type: 'json_schema' } },
])('Claude refuses a ping with %o', (fields) => {
  const ping = claude({ messages, max_tokens: 0, ...fields })
  expect(() => new VendorSimulator().bill('anthropic', ping, 0)).toThrow(/max_tokens/)
})

test('Chat Completions takes no ping', () => {
  expect(() => new VendorSimulator().bill('openai-chat', gpt({ messages, ...PREWARM }), 0)).toThrow(/prewarm/)
})
