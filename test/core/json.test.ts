import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseFaithfully } from '../../src/core/util/json'

test('whatever JavaScript wrote can be edited, however it is spaced', () => {
  const check = (value, indent) => {
    const text = JSON.stringify({ 'a\\': value, '":{1.0': [value] }, null, indent)
    expect(parseFaithfully(text)).toEqual(JSON.parse(text))
  }
  fc.assert(fc.property(fc.jsonValue(), fc.nat(2), check), { seed: 1 })
})

test.for([
  '{"temperature": 1.0, "top_p": 0.0, "caf\\u00e9": "\\/"}',
  '{"generationConfig": {"temperature": 0.0}}',
  '{"logit_bias": {"1": -100, "2": 5}}',
])('%s can be edited', (text) => {
  expect(parseFaithfully(text)).toEqual(JSON.parse(text))
})

test.for([
  '{"seed": 12345678901234567890}',
  '{"seed": 12345678901234567890.0}',
  '{"a": 1e999}',
  '{"messages": [{"input": {"temperature": 20.0}}]}',
  '{"generationConfig": {"responseSchema": {"minimum": 1.0}}}',
  '{"a": 1, "\\u0061": 2}',
  '{"a": {"2": 0, "1": 0}}',
  '[]',
  '{"a": "',
])('%s is left alone', (text) => {
  expect(parseFaithfully(text)).toBeUndefined()
})
