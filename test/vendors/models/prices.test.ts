import { expect, test } from 'vitest'
import { findPricesAt } from '../../../src/vendors/models/cost'
import { toCanonicalId } from '../../../src/vendors/models/spelling'
import { findModel } from '../../../src/vendors/models/table'
import { event, open } from '../../service/fixtures'

test.each([
  ['us-gov.anthropic.claude-haiku-4-5-20251001-v1:0', 'claude-haiku-4-5'],
  ['arn:aws:bedrock:us-east-1::foundation-model/anthropic.claude-fable-5-2', 'claude-fable-5-2'],
  ['claude-3-5-sonnet-v2@20241022', 'claude-3-5-sonnet'],
  ['claude-opus-4-0', 'claude-opus-4'],
  ['anthropic/claude-sonnet-5.5:batch', 'claude-sonnet-5-5'],
  ['openai.gpt-6.1-sol', 'gpt-6.1-sol'],
  ['projects/p/locations/l/publishers/google/models/gemini-2.5-pro', 'gemini-2.5-pro'],
])('%s is %s', (id, name) => {
  expect(toCanonicalId(id)).toBe(name)
})

test.each([
  ['gemini-3.8-flash', '2026-12-31T23:59Z', 1, 0.75],
  ['gemini-3.8-flash', '2027-01-01T00:00Z', 1, 1.5],
  ['gemini-4-carbon', '2026-11-30T00:00Z', 1, undefined],
  ['gemini-2.5-pro', '2026-12-01T00:00Z', 200_000, 1.25],
  ['gemini-2.5-pro', '2026-12-01T00:00Z', 200_001, 2.5],
  ['deepseek-v4-pro', '2026-12-01T03:59Z', 1, 1.32],
  ['deepseek-v4-pro', '2026-12-01T04:00Z', 1, 0.66],
])('%s at %s with %i tokens costs %s', (model, time, tokens, price) => {
  expect(findPricesAt(findModel(model), Date.parse(time), tokens)?.input).toBe(price)
})

test.each([
  ['openai', 'o3', 2],
  ['anthropic', 'claude-3-7-sonnet', 3],
  ['bedrock', 'claude-3-5-haiku', 0.8],
  ['deepseek', 'deepseek-chat', 0.27],
  ['anthropic', 'claude-sonnet-4-9', null],
  ['anthropic', 'claude-3-7-sonnet-turbo', null],
  ['azure', 'support-bot', null],
  ['local', 'gpt-oss-120b', null],
])('a million input tokens of %s %s are reported at %s', async (provider, model, cost) => {
  const { service } = await open()
  const usage = { input_tokens: 1e6, output_tokens: 0, cache_read_tokens: 0, cache_write_tokens: 0 }
  await service.ingest([event({ provider, model, usage: { ...usage, cache_write_long_tokens: 0 } })])
  expect(await service.telemetry.getSummary(1)).toMatchObject({ calls: 1, cost_usd: cost })
})
