import { describe, expect, test } from 'vitest'
import { HOUR, MINUTE, user } from '../../tools/simulator/support'
import { AUTOMATIC, CLAUDE, clock, MODELS, paragraphs, prose, question, uuid } from '../findings/support'
import { history } from '../optimizer/learning/support'
import { APPLICATIONS, RULES, watched } from './support'

const tags = { feature: 'desk' }
const stamped = (call) => `${clock(call)}\n\n${RULES}`

describe.each(MODELS)('on %s, one alert comes within 20 calls of a collapse', (model) => {
  test.each(Object.entries(APPLICATIONS))('in %s', async (_, make) => {
    const { g, run, alerts } = watched(model, make)
    const through = g.with({ tags })
    await run(40, () => RULES, { through })
    await run(20, stamped, { through })
    expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX', model, tags }])
    expect(alerts[0].hit_rate_before - alerts[0].hit_rate_after).toBeGreaterThan(0.3)
  })
})

const block = (text) => ({ type: 'text', text })
test.each(
  Object.entries({
    'a clock, which gives it one new id': stamped,
    'an id in a paragraph of its own, which gives it a new id for every call': (call) => `${uuid(call)}\n\n${RULES}`,
    'an id in the first paragraph': (call) => `${uuid(call)}\n${RULES}`,
    'an id in a new block': (call) => [block(uuid(call)), block(RULES)],
  }),
)('an untagged site is followed through %s', async (_, write) => {
  const { run, alerts, standing } = watched(CLAUDE)
  await run(30)
  await run(20, write)
  expect(alerts).toMatchObject([{ tags: {}, hit_rate_after: 0 }])
  await run(40, write)
  expect([alerts.length, (await standing()).length]).toEqual([1, 1])
  await run(40, () => `Hello.\n\n${RULES}`)
  expect([alerts.length, (await standing()).length]).toEqual([1, 0])
})

test('so are instructions in a first message', async () => {
  const { run, alerts } = watched(AUTOMATIC, (text, call) => ({
    messages: [user(`${text}\n\n${question(call).content}`)],
  }))
  await run(30)
  await run(20, (call) => `${uuid(call)}\n\n${RULES}`)
  expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])
})

test("sites that a user's id keeps small raise one alert between them", async () => {
  const { g, run, alerts } = watched(CLAUDE)
  let count = 0
  const through = { call: (params, send) => g.call(params, send, { tags: { ...tags, user: `u${count++ >> 1}` } }) }
  await run(30, () => RULES, { through })
  await run(20, stamped, { through })
  expect(alerts.map((alert) => [alert.code, alert.tags])).toEqual([['CHANGING_PREFIX', tags]])
})

test('a history that starts to slide is named', async () => {
  const slide = (system, call) => ({
    system,
    messages: history('chat', call, { each: 600 }).slice(2 * Math.max(0, call - 30)),
  })
  const { run, alerts } = watched(CLAUDE, slide)
  await run(50, () => paragraphs(5, 'rules'))
  expect(alerts).toMatchObject([{ code: 'TRIMMED_HISTORY' }])
})

test('a setting that starts to change is named', async () => {
  const agent = (system, call) => ({
    system,
    messages: history('chat', call, { opening: 6000 }),
    max_tokens: 4000,
    thinking: { type: 'enabled', budget_tokens: 2000 + Math.max(call, 29) },
  })
  const { run, alerts } = watched(CLAUDE, agent)
  await run(50)
  expect(alerts).toMatchObject([{ code: 'SETTING_CHANGED' }])
})

test.each(MODELS)('a vendor that stops caching is named, on %s', async (model) => {
  const { run, alerts, missAtRandom } = watched(model)
  await run(30)
  missAtRandom(1)
  await run(20)
  expect(alerts).toMatchObject([{ code: 'VENDOR_NOT_CACHING', hit_rate_after: 0 }])
})

test("a collapse is noticed in time behind a vendor's random misses", async () => {
  const { run, alerts, missAtRandom } = watched(CLAUDE)
  missAtRandom(0.2)
  await run(80)
  await run(20, stamped)
  expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])
})

test('a fault that hits every other call raises one alert too', async () => {
  const { run, alerts, standing } = watched(CLAUDE)
  await run(30)
  await run(120, (call) => stamped(call >> 1))
  expect([alerts.length, (await standing()).length]).toEqual([1, 1])
})

test('observe mode goes by the real bill', async () => {
  const { run, alerts } = watched(AUTOMATIC, undefined, { mode: 'observe' })
  await run(30)
  await run(20, stamped)
  expect(alerts).toMatchObject([{ code: 'CHANGING_PREFIX' }])
})

test('an alert stands after Garner stops writing, rests while the site is quiet, and ends on recovery', async () => {
  const { g, run, wait, alerts, standing, events } = watched(CLAUDE)
  const through = g.with({ tags })
  await run(30, () => RULES, { through })
  await run(100, stamped, { through })
  expect(events.at(-1).usage.cache_write_tokens).toBe(0)
  expect(await standing()).toMatchObject([{ since: events[30].timestamp, last_seen: events.at(-1).timestamp }])
  expect((await standing())[0].calls).toBeGreaterThan(alerts[0].calls)

  await wait(7 * HOUR)
  expect(await standing()).toEqual([])
  await run(3, stamped, { through })
  expect([alerts.length, (await standing()).length]).toEqual([1, 1])

  await run(40, () => RULES, { through })
  expect(await standing()).toEqual([])
  await run(20, stamped, { through, pause: MINUTE })
  expect(alerts).toHaveLength(2)
})

test('a prompt that falls below the minimum is named', async () => {
  const { g, run, alerts } = watched(CLAUDE)
  await run(30, () => RULES, { through: g.with({ tags }) })
  await run(20, () => prose(900, 'short'), { through: g.with({ tags }) })
  expect(alerts).toMatchObject([{ code: 'BELOW_MINIMUM' }])
})
