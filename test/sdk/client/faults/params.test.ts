import { runInNewContext } from 'node:vm'
import { describe, expect, test, vi } from 'vitest'
import { promptText } from '../../../support/vendor/prompt-text'
import { assistant, text, times, user } from '../../../tools/simulator/support'
import { garner } from '../../../vendors/streams/support'
import { deepFreeze, markersIn, toClaude } from '../support'
import { ANSWER } from './answer'
import { counted, jsonResponse, MESSAGES_URL, post, revoked, succeeds, throws } from './support'

const FIFTY_MB = 50 * 2 ** 20

class Instance {
  constructor(fields) {
    Object.assign(this, fields)
  }
}

const withGetter = (object, key, get = throws) => Object.defineProperty(object, key, { get, enumerable: true })
const hostile = (object) => new Proxy(object, new Proxy({}, { get: () => () => throws() }))

function circular() {
  const tool = { name: 'a', input_schema: { type: 'object' } }
  tool.input_schema.items = tool
  return toClaude({ tools: [tool] })
}

function nested(depth) {
  let value = {}
  for (let level = 0; level < depth; level++) value = { value }
  return value
}

describe.each([undefined, { memoize: true }])('with call options %o', (options) => {
  test.each([
    ['null', () => null],
    ['a number', () => 7],
    ['text', () => 'Hey.'],
    ['a symbol', () => Symbol()],
    ['a function', () => throws],
    ['an array', () => [toClaude()]],
    ['empty', () => ({})],
    ['circular', circular],
    ['naming a model of 50 MB', () => toClaude({ model: 'claude-'.padEnd(FIFTY_MB, 'x') })],
    ['naming a model with a NUL', () => toClaude({ model: 'claude-\0' })],
    ['nested 100,000 deep', () => toClaude({ tools: [nested(100_000)] })],
    ['holding a BigInt', () => toClaude({ tools: [{ name: 'a', limit: 1n }] })],
    ['a class instance', () => new Instance(toClaude())],
    ['holding a class instance', () => toClaude({ system: [new Instance(text(toClaude().system))] })],
    ['with their own toJSON', () => toClaude({ toJSON: () => ({}) })],
    ['with a getter that throws', () => withGetter(toClaude(), 'metadata')],
    ['with a model that throws', () => withGetter(toClaude(), 'model')],
    ['with a message that throws', () => toClaude({ messages: [withGetter(user(''), 'content')] })],
    ['with a getter that throws a revoked proxy', () => withGetter(toClaude(), 'system', () => throws(revoked()))],
    ['a proxy whose every trap throws', () => hostile(toClaude())],
    ['holding such a proxy', () => toClaude({ messages: hostile([]) })],
    ['a revoked proxy', revoked],
  ])('params that are %s go out untouched', async (_, make) => {
    const { g, warnings } = garner({ bufferPath: ':memory:' })
    for (const params of [make(), make()])
      expect(Object.is((await succeeds(g, params, options)).sent, params)).toBe(true)
    await g.close()
    expect(warnings.length, String(warnings)).toBeLessThanOrEqual(1)
  })

  test.each([
    ['frozen', () => deepFreeze(toClaude())],
    ['without a prototype', () => Object.assign(Object.create(null), toClaude())],
    ['from another realm', () => runInNewContext(`(${JSON.stringify(toClaude())})`)],
    ['a read-only proxy', () => new Proxy(toClaude(), { set: throws, defineProperty: throws, deleteProperty: throws })],
  ])('params that are %s are marked in a copy', async (_, make) => {
    const { g, warnings } = garner({ bufferPath: ':memory:' })
    const params = make()
    const { sent } = await succeeds(g, params, options)
    expect([markersIn(params), markersIn(sent) > 0]).toEqual([0, true])
    expect(Object.keys(sent)).toEqual(Object.keys(params))
    expect(promptText('anthropic', sent)).toBe(promptText('anthropic', toClaude()))
    expect([await counted(g), warnings]).toEqual([1, []])
  })
})

test.each([null, 7, { tags: 'a' }, { unknown: 1 }, hostile({})].map((options) => ({ options: () => options })))(
  'with wrong call options (%#) the call is still planned and counted',
  async ({ options }) => {
    const { g, warnings } = garner({ bufferPath: ':memory:' })
    const params = toClaude()
    expect(markersIn((await succeeds(g, params, options())).sent)).toBeGreaterThan(0)
    expect([await counted(g), warnings.length]).toEqual([1, 1])
  },
)

const image = (data) => ({ type: 'image', source: { type: 'base64', media_type: 'image/png', data } })
const wordsIn = ({ system = '', messages }) =>
  [system, ...messages.map(({ content }) => content)]
    .flat()
    .map((block) => block.text ?? block.source?.data ?? block)
    .join('')

test.each([
  ['one text', () => toClaude({ system: 'A "paragraph".\n\n'.repeat(FIFTY_MB / 16) })],
  ['an image', () => toClaude({ messages: [user([image('A'.repeat(FIFTY_MB))])] })],
  [
    '20,000 messages',
    () =>
      toClaude({ messages: times(20_001, (n) => (n % 2 ? assistant : user)(`${n}`.padEnd(FIFTY_MB / 20_000, '.'))) }),
  ],
])('50 MB as %s keep their words through call and fetch, and make small events', async (_, make) => {
  const { g, recorded, warnings } = garner({ bufferPath: ':memory:' })
  const params = make()
  const inner = vi.fn(async () => jsonResponse())
  const { sent } = await succeeds(g, params)
  expect(await (await g.wrapFetch(inner)(MESSAGES_URL, post(params))).json()).toEqual(ANSWER)
  expect(inner).toHaveBeenCalledTimes(1)
  const fetched = JSON.parse(inner.mock.calls[0][1].body)
  // Compared here, since a failure's diff would be 50 MB too.
  const words = wordsIn(params)
  expect([sent, fetched].map((each) => wordsIn(each) === words)).toEqual([true, true])
  expect(JSON.stringify(await recorded()).length).toBeLessThan(100_000)
  expect([await counted(g), warnings]).toEqual([2, []])
})

test.each([
  ['a getter that throws', () => withGetter({ ...ANSWER }, 'usage')],
  ['a circle', () => ({ ...ANSWER, all: circular() })],
  ['absurd counts', () => ({ ...ANSWER, usage: { input_tokens: 1e300, output_tokens: -1 } })],
])('an answer with %s is handed on as it is, and counted', async (_, make) => {
  const { g, warnings } = garner({ bufferPath: ':memory:' })
  const answer = make()
  expect((await g.call(toClaude(), () => answer, { memoize: true })).response === answer).toBe(true)
  expect(await counted(g)).toBe(1)
  expect(warnings.length, String(warnings)).toBeLessThanOrEqual(1)
})
