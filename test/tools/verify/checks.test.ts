import { Garner } from 'garner-llm'
import { describe, expect, onTestFinished, test } from 'vitest'
import { markersIn } from '../../sdk/client/support'
import { words } from '../simulator/support'
import { CLAUDE, GPT, refuse, startHost } from './support'

const ALL = ['markers', 'read', 'ping', 'minimum', 'long-ttl', 'cut', 'thought']
const without = (...names) => ALL.filter((name) => !names.includes(name))

const systemOf = (request) => request.system ?? request.input[0].content
const isCut = (request) => systemOf(request)[0].text.endsWith('\n')
const isPing = (request) => request.max_tokens === 0 || request.prompt_cache_options?.prewarm
const hasLongTtl = (request) => /"ttl":"(1h|12h)"/.test(JSON.stringify(request))
const edit = (change) => ({ onRequest: (request) => void change(request) })
const refuseIf = (test) => ({ onRequest: (request) => (test(request) ? refuse('Not supported') : undefined) })
const sumBills = (calls) => calls.reduce((sum, { bill }) => sum + (bill ? bill.cost.input + bill.cost.output : 0), 0)

test.for([
  [CLAUDE, undefined, ALL],
  [GPT, undefined, ALL],
  [GPT, 'chat', without('ping', 'long-ttl', 'thought')],
  ['claude-haiku-4-5-20251001', undefined, without('thought')],
  ['claude-opus-4-7', undefined, without('thought')],
  ['gpt-5.6-terra', undefined, without('thought')],
  ['gpt-5.5', undefined, ['read']],
  ['gpt-4.1', 'chat', ['read']],
] as const)('%s (%s) passes what applies to it, and the rest is skipped', async ([model, api, applies]) => {
  const host = await startHost()
  const { passed, skipped, billedUsd, requests, error } = await host.verify(model, api)
  expect([passed, skipped, error]).toEqual([applies, without(...applies), undefined])
  expect([requests, billedUsd]).toEqual([host.calls.length, expect.closeTo(sumBills(host.calls), 9)])
})

describe.for([
  [CLAUDE, 'cache_control', 512],
  [GPT, 'prompt_cache_breakpoint', 1024],
] as const)('%s', ([model, markerField, minimum]) => {
  const override = (fields) => ({ models: { [model]: fields } })
  const NO_CACHE = override({ caching: 'none' })
  const NO_LONG = override({ longLifetime: false })
  const NEEDS_CACHE = ['ping', 'minimum', 'long-ttl']
  const dropTtls = edit((request) => {
    for (const block of systemOf(request)) delete block[markerField]?.ttl
  })
  const answerPings = edit((request) => {
    if (request.max_tokens === 0) request.max_tokens = 1
    delete request.prompt_cache_options?.prewarm
  })
  const missOnPings = edit((request) => {
    if (isPing(request)) systemOf(request)[0].text += ' '
  })
  const addSeparator = edit((request) => {
    if (isCut(request)) systemOf(request)[0].text += '\n---\n'
  })
  const joinOnTurnTwo = edit((request) => {
    if (!isCut(request) || (request.messages ?? request.input).length < 3) return
    const [first, second] = systemOf(request)
    systemOf(request).splice(0, 2, { ...second, text: first.text + second.text })
  })
  const refuseShortMarkers = refuseIf(
    (request) => markersIn(request) > 0 && !isCut(request) && systemOf(request)[0].text.length < 4 * minimum,
  )

  test.for([
    ['markers', 'refuses markers', { rejectField: markerField }, { maxMarkers: 0 }, without('markers')],
    ['markers', 'takes two markers', refuseIf((request) => markersIn(request) > 2), { maxMarkers: 2 }, []],
    ['markers', 'takes one marker', refuseIf((request) => markersIn(request) > 1), { maxMarkers: 1 }, []],
    ['read', 'never reads', { gateway: 'never-reads' }, NO_CACHE, NEEDS_CACHE],
    ['read', 'ignores markers', { gateway: 'ignores-markers' }, NO_CACHE, NEEDS_CACHE],
    ['minimum', 'has a higher minimum', override({ minTokens: 2048 }), override({ minTokens: 2048 }), []],
    ['minimum', 'has the highest minimum', override({ minTokens: 4096 }), override({ minTokens: 4096 }), []],
    ['minimum', 'has a lower minimum', override({ minTokens: 256 }), override({ minTokens: 256 }), []],
    ['minimum', 'refuses a short marker', refuseShortMarkers, override({ minTokens: 2 * minimum }), []],
    ['long-ttl', 'drops the TTL', dropTtls, NO_LONG, []],
    ['long-ttl', 'refuses the TTL', refuseIf(hasLongTtl), NO_LONG, []],
    ['cut', 'puts a separator in a cut', addSeparator, { rewrite: 'never' }, []],
    ['cut', 'refuses a cut', refuseIf(isCut), { rewrite: 'never' }, ['thought']],
    ['ping', 'answers pings', answerPings, { keepWarm: false }, []],
    ['ping', 'bills pings as writes', missOnPings, { keepWarm: false }, []],
    ['ping', 'refuses pings', refuseIf(isPing), { keepWarm: false }, []],
    ['thought', 'loses the cut on turn two', joinOnTurnTwo, { rewrite: 'never' }, []],
  ] as const)('only %s fails on a host that %s', async ([name, , options, cure, skipped]) => {
    const host = await startHost(options)
    const result = await host.verify(model)
    expect([result.cures, result.skipped, result.error]).toEqual([{ [name]: cure }, skipped, undefined])
    expect(sumBills(host.calls)).toBeLessThan(result.maxCostUsd)

    // A wrong option would throw.
    const g = new Garner({ bufferPath: ':memory:', ...(name !== 'ping' && cure) })
    if (name === 'ping') g.with(cure as never)
    await g.close()
  })

  test.for([
    ['markers', { rejectField: markerField }, 3000],
    ['read', { gateway: 'never-reads' }, 3000],
    ['minimum', override({ minTokens: 4096 }), 1500],
  ] as const)('the cure for %s stops Garner sending the markers that failed', async ([name, options, tokens]) => {
    const { cures } = await (await startHost(options)).verify(model)
    const countMarkers = async (settings) => {
      const g = new Garner({ bufferPath: ':memory:', ...settings })
      onTestFinished(() => g.close())
      const [system, question] = [words(tokens), { role: 'user', content: 'Hey.' }]
      const params =
        model === CLAUDE
          ? { model, max_tokens: 9, system, messages: [question] }
          : { model, input: [{ role: 'developer', content: system }, question] }
      return (await g.call(params, (sent) => ({ markers: markersIn(sent) }))).response.markers
    }
    expect(await countMarkers({})).toBeGreaterThan(0)
    expect(await countMarkers(cures[name])).toBe(0)
  })

  test('a second run shares no prefix with the first', async () => {
    const host = await startHost()
    const listReads = async () => {
      expect((await host.verify(model)).passed).toEqual(ALL)
      return host.calls.splice(0).map(({ bill }) => bill?.usage.cache_read_tokens > 0)
    }
    const first = await listReads()
    expect([first.filter(Boolean).length, await listReads()]).toEqual([3, first])
  })

  test.for([2, 3])('the minimum is found with %d characters to a token', async (charsPerToken) => {
    expect((await (await startHost({ charsPerToken })).verify(model)).passed).toEqual(ALL)
  })

  test.for([{}, { gateway: 'never-reads' }])(
    'the maximum holds at a token a byte and full answers: %o',
    async (more) => {
      const reply = (request) => ({ outputTokens: (request.max_tokens ?? request.max_output_tokens) - 1 })
      const host = await startHost({ charsPerToken: 1, reply, ...more })
      const { maxCostUsd, error } = await host.verify(model)
      expect(error).toBeUndefined()
      expect(sumBills(host.calls)).toBeLessThan(maxCostUsd)
    },
  )

  test('a host that bills far more than it was sent stops the run', async () => {
    const host = await startHost({ reply: () => ({ outputTokens: 10_000 }) })
    const { error, skipped } = await host.verify(model)
    expect([error?.code, skipped.includes('thought')]).toEqual(['OVER_BUDGET', true])
  })

  test('credit that runs out is one error, and no rule is blamed', async () => {
    const host = await startHost({
      onRequest: (_, index) => (index > 2 ? refuse('Your balance is too low') : undefined),
    })
    const { passed, cures, error } = await host.verify(model)
    expect([passed, cures, error?.message]).toEqual([['markers', 'read'], {}, expect.stringContaining('balance')])
  })

  test.for([402, 413, 400, 403])('HTTP %d for any long prompt is one error, and no rule is blamed', async (status) => {
    const onRequest = (request) => (JSON.stringify(request).length > 5000 ? refuse('Too dear', status) : undefined)
    const { passed, cures, error } = await (await startHost({ onRequest })).verify(model)
    expect([passed, cures, error?.message]).toEqual([[], {}, expect.stringContaining(`HTTP ${status}: Too dear`)])
  })

  test.for([
    ['credit that does not cover the long TTL', hasLongTtl, 402],
    ['a passing conflict', (_, index) => index === 1, 409],
    [
      'credit that falls too low for a ping',
      (request, index) => index > 2 && JSON.stringify(request).length > 5000,
      400,
    ],
    ['a refusal of the prompt that was not cut', (request) => /nothing\. Answer/.test(JSON.stringify(request)), 403],
  ] as const)('no rule is blamed for %s', async ([, isRefused, status]) => {
    const onRequest = (request, index) => (isRefused(request, index) ? refuse('No', status) : undefined)
    const { cures, error } = await (await startHost({ onRequest })).verify(model)
    expect([cures, error?.status]).toEqual([{}, status])
  })

  test.for([{ rejectField: markerField }, refuseIf(isPing), refuseIf(hasLongTtl)])(
    'the maximum covers the long plain request that follows a refusal (%#)',
    async (options) => {
      const host = await startHost({ charsPerToken: 1, ...options })
      const { maxCostUsd, error } = await host.verify(model)
      expect(error).toBeUndefined()
      expect(sumBills(host.calls)).toBeLessThan(maxCostUsd)
    },
  )

  test('an answer with no thought proves nothing, so the check is skipped', async () => {
    expect((await (await startHost({ checksSignatures: false })).verify(model)).skipped).toEqual(['thought'])
  })
})

test('a pass says so where a lost thought would not have shown', async () => {
  const detailOn = async (options) => (await (await startHost(options)).verify(GPT)).checks.at(-1).detail
  expect(await detailOn({})).toContain('lost without it')
  expect(await detailOn({ onAnswer: (answer) => delete answer.input_transformations })).toContain('may not check')
})

test.for([{ gateway: 'never-reads' }, { rejectField: 'prompt_cache_key' }])(
  'an automatic cache fails on %o',
  async (options) => {
    const { cures } = await (await startHost(options)).verify('gpt-4.1')
    expect(cures).toEqual({ read: { models: { 'gpt-4.1': { caching: 'none' } } } })
  },
)

test("one miss does not fail OpenAI's cache", async () => {
  const onAnswer = ({ id, usage }) => {
    if (id === 'resp_sim2') usage.input_tokens_details.cached_tokens = 0
  }
  const { passed, requests } = await (await startHost({ onAnswer })).verify('gpt-4.1')
  expect([passed, requests]).toEqual([['read'], 4])
})
