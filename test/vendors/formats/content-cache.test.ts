import { expect, test, vi } from 'vitest'
import { serializeRequest } from '../../../src/sdk/memo/key'
import { stringifyTool } from '../../../src/vendors/formats/shared/blocks'
import { Hasher } from '../../../src/vendors/prompt/hasher'

function sentTwice(extra = {}) {
  const tool = { name: 'search', schema: { properties: { a: { type: 'string' }, b: null }, required: ['a'], ...extra } }
  stringifyTool(tool)
  stringifyTool(tool)
  return tool
}

const EDITS = {
  'a value': ({ schema }) => (schema.properties.a.type = 'number'),
  'a new field': ({ schema }) => (schema.properties.c = 1),
  'a field less': ({ schema }) => delete schema.properties.b,
  'another order': ({ schema }) => (schema.properties = { b: null, a: { type: 'string' } }),
  'an object for null': ({ schema }) => (schema.properties.b = {}),
  'an item more': ({ schema }) => schema.required.push('b'),
  'another item': ({ schema }) => (schema.required[0] = 'b'),
  'an object for a list': ({ schema }) => (schema.required = { 0: 'a' }),
  'a list for an object': ({ schema }) => (schema.properties.a = ['string']),
  'a hidden toJSON': ({ schema }) => Object.defineProperty(schema, 'toJSON', { value: () => 1 }),
}

test.each(Object.entries(EDITS))('a tool that is edited in place is written again: %s', (_, edit) => {
  const tool = sentTwice()
  const before = stringifyTool(tool)
  edit(tool)
  expect(stringifyTool(tool)).toBe(JSON.stringify(tool))
  expect(stringifyTool(tool)).not.toBe(before)
})

test('a class instance is never taken for unchanged, nor for a literal with its fields', () => {
  const since = new Date(0)
  const tool = sentTwice({ since })
  since.setTime(1000)
  expect(stringifyTool(tool)).toBe(JSON.stringify(tool))
  Object.assign(tool.schema, { since: {} })
  expect(stringifyTool(tool)).toBe(JSON.stringify(tool))
})

test('an unchanged tool is not written again', () => {
  const tool = sentTwice()
  const json = JSON.stringify(tool)
  const stringify = vi.spyOn(JSON, 'stringify')
  const given = stringifyTool(tool)
  const calls = stringify.mock.calls.length
  stringify.mockRestore()
  expect([given, calls]).toEqual([json, 0])
})

test.each([
  ...Object.entries(EDITS),
  ['a link', ({ schema }) => (schema.url = 'https://example.com')],
  ['a hidden parser', (tool) => Object.defineProperty(tool, 'parse', { value: () => 1 })],
])('the memo key follows a tool that is edited in place: %s', (_, edit) => {
  const tool = sentTwice({ description: 'x'.repeat(200) })
  const hasher = new Hasher()
  const read = (digester = hasher) => {
    const written = serializeRequest({ tools: [tool] }, [], digester)
    return written && [written.serialized, written.linksOut]
  }
  const [first, , third] = [read(), read(), read()]
  expect(third).toEqual(first)
  expect(read(new Hasher('secret'))).not.toEqual(first)
  edit(tool)
  expect([read(), read(), read()]).toEqual(Array(3).fill(read(new Hasher())))
  expect(read()).not.toEqual(first)
})
