import { describe, expect, test } from 'vitest'
import { HOUR, MINUTE, SECOND } from '../../tools/simulator/support'
import { CLAUDE, clock, MODELS, paragraphs, prose, uuid } from '../findings/support'
import { history } from '../optimizer/learning/support'
import { APPLICATIONS, RULES, watched } from './support'

const OTHER_RULES = paragraphs(12, 'other rules')

describe.each(MODELS)('on %s, no alert is raised', (model) => {
  test.each(Object.entries(APPLICATIONS))('by the ordinary life of %s', async (name, make) => {
    const { run, wait, missAtRandom, alerts, events } = watched(model, make)
    await run(25)
    // A cold morning that opens with a burst of parallel calls.
    await wait(14 * HOUR)
    await run(25, () => RULES, { pause: 10 })
    await run(5)
    // The burst's misses are not taken for a vendor that fails, which would stop Garner's writes for an hour.
    expect(events.at(-1).usage.cache_read_tokens).toBeGreaterThan(0)
    // A prompt that is reworded under heavy traffic, and then twice more.
    await run(25, () => `Be brief.\n\n${RULES}`, { pause: 10 })
    await run(5, () => `Be very brief.\n\n${RULES}`)
    await run(10, () => `${RULES}\n\nBe kind.`)
    // An evening of calls that are far apart.
    await run(20, () => RULES, { pause: 50 * MINUTE })
    missAtRandom(0.2, name)
    await run(80)
    expect(events.filter(({ usage }) => usage.cache_read_tokens === 0).length).toBeGreaterThan(40)
    expect(alerts).toEqual([])
  })
})

test.each([1, 2, 3])("a vendor's random misses raise none in a long run, with seed %i", async (seed) => {
  const { run, missAtRandom, alerts } = watched(MODELS[seed - 1])
  await run(100)
  missAtRandom(0.2, seed)
  await run(250)
  expect(alerts).toEqual([])
})

test.each(
  Object.entries({
    'that is healthy': () => OTHER_RULES,
    'that has a clock from the start': (call) => `${clock(call)}\n\n${OTHER_RULES}`,
    'that has an id from the start': (call) => `${uuid(call)}\n\n${OTHER_RULES}`,
    'whose prompts have nothing in common': (call) => prose(3000, call),
  }),
)('a new call site %s raises none, with tags or without', async (_, write) => {
  const { g, run, alerts } = watched(CLAUDE)
  await run(30)
  await run(30, write)
  await run(30, () => RULES, { through: g.with({ tags: { feature: 'old' } }) })
  await run(30, write, { through: g.with({ tags: { feature: 'new' } }) })
  expect(alerts).toEqual([])
})

test.each(MODELS)(
  'a prompt that is reworded under 30 long chats raises none on %s, but a clock does',
  async (model) => {
    const chats = (system, call) => ({
      system,
      messages: history(`chat ${call % 30}`, Math.floor(call / 30), { opening: 3000 }),
    })
    const { run, alerts } = watched(model, chats)
    const pause = 4 * SECOND
    await run(150, () => RULES, { pause })
    await run(90, () => `${RULES}\n\nBe brief.`, { pause })
    expect(alerts).toEqual([])
    await run(20, (call) => `${RULES}\n\n${clock(call)}`, { pause })
    expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])
  },
)

test('a batch of new documents, which no cache could have held, raises none', async () => {
  const { g, run, alerts } = watched(CLAUDE)
  const through = g.with({ tags: { feature: 'reader' } })
  await run(30, () => RULES, { through })
  await run(40, (call) => paragraphs(12, `document ${call}`), { through })
  expect(alerts).toEqual([])
})
