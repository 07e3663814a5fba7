import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseFaithfully, stringifyFaithfully } from '../../src/core/util/faithful-json'
import { copyWith } from '../../src/core/util/json'

test('whatever JavaScript wrote can be edited, however it is spaced', () => {
  const check = (value, indent) => {
    const text = JSON.stringify({ 'a\\': value, '":{1.0': [value] }, null, indent)
    const sources = new Map()
    const parsed = parseFaithfully(text, sources)
    expect(parsed).toEqual(JSON.parse(text))
    expect(stringifyFaithfully(parsed)).toBe(JSON.stringify(parsed))
    expect(JSON.parse(stringifyFaithfully(parsed, sources))).toEqual(parsed)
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
  '{"messages":[{"input":{"temperature":20.0}}]}',
  '{"generationConfig":{"responseSchema":{"minimum":1.0,"maximum":1}}}',
  '{"top_p":1e-05,"tools":[{"enum":[1,1.0,"1.0",[-0.0,2.50],1E+3]}]}',
])('%s is written again with each number as it was spelled', (text) => {
  expect(stringifyFaithfully(parseFaithfully(text))).toBe(text)
})

test('an edited copy keeps the spelling of the numbers that stay, and the text of the parts that stay', () => {
  const sources = new Map()
  const { tools } = parseFaithfully('{"tools": [{"a": 1.0, "b": 2.0}, {"c": "\\u00e9"}]}', sources)
  const edited = { tools: [tools[1], copyWith(tools[0], { b: 3, d: undefined })] }
  expect(stringifyFaithfully(edited, sources)).toBe('{"tools":[{"c": "\\u00e9"},{"a":1.0,"b":3}]}')
})

test.for([
  '{"seed": 12345678901234567890}',
  '{"seed": 12345678901234567890.0}',
  '{"a": 1e999}',
  '{"a": [0.1000000000000000001]}',
  '{"a": 1, "\\u0061": 2}',
  '{"a": {"2": 0, "1": 0}}',
  '[]',
  '{"a": "',
])('%s is left alone', (text) => {
  expect(parseFaithfully(text)).toBeUndefined()
})
