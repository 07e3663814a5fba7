import { expect, test } from 'vitest'
import { markersIn, setUp, toClaude } from './support'

const manyTags = Object.fromEntries(Array.from({ length: 70 }, (_, at) => [`tag${at}`, 'x']))

test.each([
  [{ tags: 'search' }, undefined],
  [{ tags: { team: 'a', user: 7, long: 'x'.repeat(1025) } }, { team: 'a' }],
  [{ tags: manyTags }, Object.fromEntries(Object.entries(manyTags).slice(0, 64))],
  [{ rewrite: 'sometimes', tags: { team: 'a' } }, { team: 'a' }],
  [{ provider: 'nobody' }, undefined],
  [{ colour: 'red' }, undefined],
])('the wrong option in %j costs only itself', async (options, tags) => {
  const { g, send, calls, events, warnings } = await setUp()
  await send(toClaude(), { ...options, memoize: true })
  expect((await send(toClaude(), { ...options, memoize: true })).memoized).toBe(true)
  expect(markersIn(calls[0].request)).toBeGreaterThan(0)
  expect(events[0].tags).toEqual(tags)
  expect((await g.telemetry.getSummary(1)).calls).toBe(2)
  expect(warnings[0]).toContain(Object.keys(options)[0])
  expect(() => g.with(options)).toThrow(TypeError)
})

test('a tag that is undefined is left out, with no warning', async () => {
  const { g, vendor, events, warnings } = await setUp()
  await g.with({ tags: { team: 'a', user: undefined } }).call(toClaude(), vendor, { tags: { team: undefined } })
  expect([events[0].tags, warnings]).toEqual([{ team: 'a' }, []])
})

test.each([{ scope: 42 }, { scope: '' }, { privacy: true }, { memoize: 'no' }, { scopes: 'a' }, 'sensitive'])(
  'with %j nothing is memoized, and the call is planned and counted',
  async (options) => {
    const { g, vendor, calls } = await setUp()
    const view = g.with({ memoize: true })
    for (let round = 0; round < 2; round++) await view.call(toClaude(), vendor, options)
    expect(calls.map(({ request }) => markersIn(request) > 0)).toEqual([true, true])
    expect(await g.telemetry.getSummary(1)).toMatchObject({ calls: 2, memoized_calls: 0 })
  },
)
