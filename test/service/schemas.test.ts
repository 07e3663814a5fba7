import { expect, test } from 'vitest'
import { checkEvent, parseManifest } from '../../src/core/protocol/schemas'
import { event, START, trace } from './fixtures'

const base = {
  manifest_version: 'v',
  manifest_token: '',
  cache_train: [],
  memoization: { enabled: true, max_ttl_seconds: 60, candidates: [] },
}

test('a manifest with the base fields gets its model and loses unknown fields', () => {
  expect(parseManifest({ ...base, extra: 1 }, 'openai', 'gpt-5')).toEqual({
    ...base,
    provider: 'openai',
    model: 'gpt-5',
  })
})

test('a bad manifest is refused with its cause', () => {
  expect(() => parseManifest({ format_version: 2 })).toThrow(/newer than this release/)
  expect(() => parseManifest({ ...base, cache_train: [{ hash: 'a' }] })).toThrow('cache_train.0.tokens: Missing')
  expect(() => parseManifest(null)).toThrow('Invalid manifest')
})

test.each([START, '2026-12-01T13:00:00+01:00', '2026-12-01T12:00:00'])('the time %s is read', (timestamp) => {
  const checked = checkEvent(event({ timestamp, prompt: 'private' })).event
  expect(checked.timestamp).toBe('2026-12-01T12:00:00.000Z')
  expect(checked).not.toHaveProperty('prompt')
})

test.each([
  ['timestamp', { timestamp: 'private' }],
  ['memoized', { memoized: 'private' }],
  ['model', { model: 'private\0' }],
  ['usage.input_tokens', { usage: { input_tokens: -1, output_tokens: 0 } }],
  ['trace.spans', { trace: { ...trace(1), spans: [[1, 2, 3, 4, 5, 6, 7, 'private']] } }],
])('a bad %s is named, and its value is not repeated', (field, fields) => {
  const { reason } = checkEvent(event(fields))
  expect(reason).toContain(`${field}: `)
  expect(reason).not.toContain('private')
})
