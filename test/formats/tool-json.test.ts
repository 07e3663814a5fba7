import { expect, test, vi } from 'vitest'
import { stringifyTool } from '../../src/formats/shared/tool-json'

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
