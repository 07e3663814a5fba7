import { describe, expect, test } from 'vitest'
import { dollars } from '../../../src/core/reports/figures'
import { describePrice } from '../../../src/core/reports/findings'
import { estimateMonth } from '../../../src/learning/findings/month'
import { findPresentStretch } from '../../../src/learning/findings/stretch'
import { HOUR, MINUTE, times } from '../../tools/simulator/support'
import { CLAUDE, clinic, clock, listCodes, observe, question, request } from './support'
import { RULES } from './ways'

const DAY = 24 * HOUR
const MONDAY = Date.UTC(2026, 11, 7)
const desk = (line, call) => request(CLAUDE, { system: `${line}\n\n${RULES}`, messages: [question(call)] })
const tagged = { through: ({ g }) => g.with({ tags: { feature: 'desk' } }) }
const averageBill = (calls) => calls.reduce((sum, { cost }) => sum + cost.input, 0) / calls.length

describe('the present stretch', () => {
  const run = (length, hit) => times(length, () => hit)
  const every = (period, length) => times(length, (at) => Number(at % period === 0))
  const bursts = times(4, () => [...run(12, 1), ...run(100, 0)]).flat()

  test.each([
    ['a new fault', [...run(2000, 0), ...run(40, 1)], 2000],
    ['a new fault on top of a rare one', [...every(20, 2000), ...run(40, 1)], 2000],
    ['a fault that was fixed', [...run(200, 1), ...run(10, 0)], 200],
    ['a fault that came and went', [0, 1, ...run(500, 0), ...run(40, 1), ...run(60, 0)], 542],
    ['a fault that was mostly fixed', [...run(200, 1), 0, ...every(20, 400).reverse()], 200],
    ['a steady rare fault', every(43, 300), 0],
    ['a few good calls', [...run(200, 1), ...run(5, 0)], 0],
    ['the quiet between bursts', bursts, 0],
    ['the latest of many bursts', [...bursts, ...run(12, 1)], 0],
  ])('of %s', (_, hits, start) => expect(findPresentStretch(hits)).toBe(start))
})

describe('a month of calls', () => {
  const officeHours = (days) =>
    times(days, (day) => (day % 7 < 5 ? times(80, (at) => MONDAY + day * DAY + 9 * HOUR + at * 6 * MINUTE) : [])).flat()
  const OFFICE_MONTH = (80 * 5 * 30) / 7

  test.each([2, 3, 8, 10, 14])('allows for nights and weekends after %i days of office hours', (days) => {
    expect(estimateMonth(officeHours(days), 1, []).likely / OFFICE_MONTH).toBeCloseTo(1, 1)
  })

  test('is a range until a weekend has been seen', () => {
    const allDay = times(72, (hour) => MONDAY + hour * HOUR)
    expect(estimateMonth(allDay, 0.5, [])).toEqual({
      likely: expect.closeTo(1440),
      range: [expect.closeTo((1440 * 5) / 7), expect.closeTo(1440)],
    })
    expect(estimateMonth(officeHours(10), 1, []).range).toBeUndefined()
  })

  test('is only a range after a day at the office, and nothing after a few minutes', () => {
    const { likely, range } = estimateMonth(officeHours(1), 1, [])
    expect([likely, range[0]]).toEqual([undefined, expect.closeTo(OFFICE_MONTH)])
    expect(estimateMonth(officeHours(1).slice(0, 5), 1, [])).toEqual({})
  })

  test('comes from the daily totals where the window holds only hours', () => {
    const week = times(7, (day) => ({ start: MONDAY + day * DAY, calls: day < 5 ? 80 : 0 }))
    expect(estimateMonth(officeHours(1), 0.01, week)).toEqual({ likely: expect.closeTo(OFFICE_MONTH) })
  })
})

test.each([
  ['tags', tagged],
  ['no tags, whose id the fault changes', {}],
])('a new fault is priced at the rate at which it loses money now, at a site with %s', async (_, given) => {
  const make = (call) => desk(call < 360 ? 'Be brief.' : `Request ${call}.`, call)
  const { findings, calls, events } = await observe(390, make, { ...given, pause: 4 * MINUTE })
  const monthly = (averageBill(calls.slice(-20)) - averageBill(calls.slice(300, 360))) * 360 * 30
  expect(findings).toMatchObject([{ code: 'CHANGING_PREFIX', last_seen: events.at(-1).timestamp }])
  expect(findings[0].monthly_usd / monthly).toBeGreaterThan(0.85)
  expect(findings[0].monthly_usd / monthly).toBeLessThan(1.15)
  expect(describePrice(findings[0]).amount).toMatch(/^\$[\d.]+ to \$[\d.]+ a month$/)
})

test('a fault that was fixed leaves the list, though the fix gives an untagged site a new id', async () => {
  const { findings, repeat, examine } = await observe(20, (call) => desk(`Request ${call}.`, call))
  expect(listCodes(findings)).toEqual(['CHANGING_PREFIX'])
  await repeat(20, (call) => desk('Hello.\n\nBe brief.', call), 2 * MINUTE)
  expect((await examine()).findings).toEqual([])
})

test('a fault that was rolled back leaves the list, though the untagged site gets its old id again', async () => {
  const good = (call) => desk('Be brief.', call)
  const { repeat, examine } = await observe(15, good)
  await repeat(20, (call) => desk(`Request ${call}.`, call), 0.2 * MINUTE)
  expect(listCodes((await examine()).findings)).toEqual(['CHANGING_PREFIX'])
  await repeat(20, (call) => good(100 + call), 0.2 * MINUTE)
  expect((await examine()).findings).toEqual([])
})

test.each([
  ['runs beside it', (call) => call >= 10 && call < 40 && call % 2 === 0, () => 0.2 * MINUTE],
  ['happens to pause', (call) => call >= 10 && call < 25, (call) => (call >= 10 && call < 25 ? 0.1 : 4) * MINUTE],
])('a prompt with the same rules that %s does not end a finding', async (_, isFaulty, pause) => {
  const make = (call) => desk(isFaulty(call) ? `Request ${call}.` : 'Be brief.', call)
  expect(listCodes((await observe(70, make, { pause })).findings)).toContain('CHANGING_PREFIX')
})

test("another prompt's calls do not end a finding", async () => {
  const { repeat, examine } = await observe(20, (call) => desk(`Request ${call}.`, call))
  const other = (call) => request(CLAUDE, { system: RULES.toUpperCase(), messages: [question(call)] })
  await repeat(20, other, 2 * MINUTE)
  expect(listCodes((await examine()).findings)).toEqual(['CHANGING_PREFIX'])
})

test('a job that ran once loses its monthly figure, and then its finding', async () => {
  const { g, repeat, wait, examine } = clinic()
  await repeat(30, (call) => desk(clock(call), call), 4 * MINUTE)
  const [fresh] = (await examine()).findings
  expect(fresh).toMatchObject({ monthly_usd: null, monthly_range_usd: [expect.any(Number), expect.any(Number)] })
  expect(fresh).not.toHaveProperty('due_by')
  await wait(2 * DAY)
  const [overdue] = (await g.telemetry.getFindings()).findings
  expect(describePrice(overdue)).toEqual({
    amount: `${dollars(fresh.observed_usd)} so far`,
    basis: 'in 29 calls; no monthly figure',
  })
  await wait(5 * DAY)
  expect((await g.telemetry.getFindings()).findings).toEqual([])
})
