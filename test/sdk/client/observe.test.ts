import { Garner } from 'garner-llm'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { resolveSettings } from '../../../src/sdk/options/garner-options'
import { applyFixedRule } from '../../../src/tools/simulator'
import { respond, VendorSimulator } from '../../support/vendor/simulator'
import { HOUR, MINUTE, SECOND, times, user, words } from '../../tools/simulator/support'
import { deepFreeze, markersIn, openGarner, setUp, toClaude, toGpt } from './support'

const OBSERVE = { mode: 'observe' } as const

describe('the setting', () => {
  test.each([
    [{}, undefined, 'optimize'],
    [{}, '', 'optimize'],
    [{}, ' Observe\r', 'observe'],
    [{ mode: 'optimize' }, 'observe', 'optimize'],
    [OBSERVE, 'nonsense', 'observe'],
  ])('%j with GARNER_MODE=%j is to %s', (options, GARNER_MODE, mode) => {
    const settings = resolveSettings(options, { GARNER_MODE })
    expect([settings.mode, settings.modeProblem]).toEqual([mode, undefined])
  })

  test('a wrong GARNER_MODE observes and warns, and a wrong option throws', async () => {
    vi.stubEnv('GARNER_MODE', 'obsreve')
    onTestFinished(() => void vi.unstubAllEnvs())
    const { send, calls, warnings } = await setUp()
    await send(toClaude())
    expect(markersIn(calls)).toBe(0)
    expect(warnings).toEqual([expect.stringMatching(/GARNER_MODE is "obsreve".*only observes/)])
    expect(() => new Garner({ mode: 'watch' })).toThrow(/mode/)
  })
})

describe('a request', () => {
  test('goes out once, as the very object, whatever the other options ask for', async () => {
    const memoStorage = { get: vi.fn(), set: vi.fn() }
    const bold = { rewrite: 'always', callerMarkers: 'replace', stagger: true, memoStorage }
    const { g, vendor, clock, events } = await setUp({ ...OBSERVE, ...bold })
    const params = deepFreeze(applyFixedRule('all-long', 'anthropic', toClaude({ temperature: 0 })))
    const [send, keepWarm] = [vi.fn(vendor), vi.fn()]
    const call = () => g.call(params, send, { memoize: true, keepWarm })
    const burst = Promise.all(times(3, call))
    expect(send).toHaveBeenCalledTimes(3)
    const results = await burst
    for (let round = 0; round < 8; round++) {
      for (let minute = 0; minute < 6; minute++, clock.now += MINUTE) await g.flush()
      results.push(await call())
    }
    await g.flush()
    expect(send.mock.calls.filter(([sent]) => sent === params)).toHaveLength(11)
    expect(results.filter(({ memoized }) => memoized)).toEqual([])
    for (const unused of [keepWarm, memoStorage.get, memoStorage.set]) expect(unused).not.toHaveBeenCalled()
    expect(events.map(({ observed, held_ms }) => [!!observed, held_ms])).toEqual(times(11, () => [true, undefined]))
  })

  test('reaches fetch with the same arguments, and is counted', async () => {
    const { g, client, events } = await setUp(OBSERVE)
    const inner = vi.fn(fetch)
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(toGpt()) }
    const wrapped = g.with({ memoize: true }).wrapFetch(inner)
    for (const _ of [1, 2]) await (await wrapped(`${client.baseURL}/chat/completions`, init)).json()
    await g.flush()
    expect(inner.mock.calls.map(([, sent]) => sent)).toEqual([init, init])
    expect(events.map(({ observed }) => observed.usage.cache_write_tokens > 0)).toContain(true)
  })

  test('is not sent again when the vendor blames a marker, and gets no Gemini cache', async () => {
    const geminiCaches = { create: vi.fn(), update: vi.fn() }
    const { g, clock, close } = openGarner({ ...OBSERVE, geminiCaches })
    onTestFinished(close)
    const refusal = Object.assign(new Error('cache_control: Extra inputs are not permitted'), { status: 400 })
    const refuse = vi.fn(() => Promise.reject(refusal))
    await expect(g.call(toClaude(), refuse)).rejects.toBe(refusal)
    expect(refuse).toHaveBeenCalledTimes(1)

    const usageMetadata = { promptTokenCount: 30_000, candidatesTokenCount: 1 }
    const config = { systemInstruction: words(30_000) }
    for (let at = 0; at < 20; at++, clock.now += 10 * SECOND)
      await g.call({ model: 'gemini-2.5-pro', config, contents: `Question ${at}` }, () => ({ usageMetadata }))
    await g.flush()
    expect(geminiCaches.create).not.toHaveBeenCalled()
  })

  test('is explained as going out untouched, with the markers of its plan', () => {
    const { g, close } = openGarner(OBSERVE)
    onTestFinished(close)
    const params = toClaude()
    const { request, markers, reasons } = g.explain(params)
    expect(request).toBe(params)
    expect(markers.length).toBeGreaterThan(0)
    expect(reasons[0]).toMatch(/mode is 'observe'/)
  })
})

/** Sends requests a while apart, each mode to a vendor of its own, and gives what was billed and learned. */
async function run(mode, requests, { gapMs = 20 * SECOND, vendorOptions = {}, ...options } = {}) {
  const { g, clock, close } = openGarner({ mode, ...options })
  onTestFinished(close)
  const vendor = new VendorSimulator(vendorOptions)
  let billed = 0
  for (const params of requests) {
    const format = params.model.startsWith('claude') ? 'anthropic' : 'openai-chat'
    await g.call(params, (sent) => {
      const bill = vendor.bill(format, sent, clock.now)
      billed += bill.cost.input + bill.cost.output
      return respond(format, sent, bill)
    })
    clock.now += gapMs
    await g.flush()
  }
  const { findings } = await g.telemetry.getFindings()
  const [{ policy }] = (await g.manifest.listAll()).manifests
  return { billed, policy, codes: findings.map(({ code }) => code), summary: await g.telemetry.getSummary() }
}

const questions = (count) => times(count, (at) => toClaude({ messages: [user(`Question ${at}`)] }))
const withHistory = (turns) =>
  times(turns, (at) => ({ ...user(words(300, `turn ${at}`)), ...(at % 2 && { role: 'assistant' }) }))
const chat = times(24, (at) => ({ ...toGpt(), messages: [toGpt().messages[0], ...withHistory(2 * at + 1)] }))
const tool = (name) => ({ type: 'function', function: { name, description: words(900, name), parameters: {} } })
const shuffled = times(24, (at) => {
  const tools = times(12, (place) => tool(`tool${(place + at) % 12}`))
  return { model: 'gpt-5.4', tools, messages: [user(`Question ${at}`)] }
})

describe('the prediction', () => {
  test.each([
    ['a shared head on Claude', questions(24), {}],
    ['pauses that need the long TTL', questions(24), { gapMs: HOUR / 3 }],
    ['calls too close together to read the first write', questions(24), { gapMs: 35 }],
    ['a steady stream on a model that caches by itself', shuffled, { gapMs: 100 }],
    ['shuffled tools on a model that caches by itself', shuffled, { gapMs: MINUTE }],
  ])('is within a tenth of the saving, and blames no vendor, for %s', async (_, requests, options) => {
    const [observing, optimizing] = [await run('observe', requests, options), await run('optimize', requests, options)]
    const { observed } = observing.summary
    expect(observed).toMatchObject({ calls: requests.length, cost_usd: expect.closeTo(observing.billed, 9) })
    expect(Math.abs(observed.simulated_savings_usd / (observing.billed - optimizing.billed) - 1)).toBeLessThan(0.1)
    expect([observing.policy.no_writes_until, observing.policy.no_long_writes_until]).toEqual([undefined, undefined])
    expect(observing.codes).toEqual(optimizing.codes)
    expect(optimizing.summary).not.toHaveProperty('observed')
  })

  test("claims nothing that the vendor's own caching already saves", async () => {
    const { summary } = await run('observe', chat)
    expect(summary.savings_usd).toBeGreaterThan(summary.cost_usd)
    expect(Math.abs(summary.observed.simulated_savings_usd)).toBeLessThan(0.05 * summary.cost_usd)
  })

  test('stops counting on reads once real bills show that writes are never read', async () => {
    const { summary, policy, codes } = await run('observe', chat, { vendorOptions: { gateway: 'never-reads' } })
    expect(codes).toContain('VENDOR_NOT_CACHING')
    expect(policy.no_writes_until).toBeDefined()
    expect(summary.observed.simulated_savings_usd).toBeLessThan(0.25 * summary.cost_usd)
  })

  test('says what an option would add', async () => {
    const requests = times(24, (at) =>
      toClaude({ system: [`User ${at}`, words(3000)].map((text) => ({ type: 'text', text })) }),
    )
    const [held, allowed] = [await run('observe', requests), await run('observe', requests, { reorderSystem: true })]
    expect(held.summary.option_savings).toEqual([
      {
        option: 'reorderSystem',
        call_sites: 1,
        simulated_monthly_usd: null,
        simulated_observed_usd: expect.toSatisfy((usd) => usd > 0),
      },
    ])
    expect(allowed.summary.option_savings).toEqual([])
    expect(allowed.summary.observed.simulated_cost_usd).toBeLessThan(held.summary.observed.simulated_cost_usd / 2)
  })
})
