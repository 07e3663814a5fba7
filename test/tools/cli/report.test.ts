import { readFileSync } from 'node:fs'
import Anthropic from '@anthropic-ai/sdk'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { rankGroups } from '../../../src/core/reports/groups'
import { SERIES_PER_DAY } from '../../../src/service/series'
import { openDatabase } from '../../../src/storage/sqlite'
import { formatCsv } from '../../../src/tools/cli/report/csv'
import { ADMIN_KEY, garner } from '../../server/support'
import { startVendorSimulator } from '../../support/vendor'
import { VendorSimulator } from '../../support/vendor/simulator'
import { gpt, LONG, MINUTE, SHORT, text, user, words } from '../simulator/support'
import {
  application,
  ask,
  billed,
  CLAUDE,
  CONTROL,
  codesOf,
  DAY,
  isolate,
  offlineApplication,
  PLACES,
  pass,
  sum,
} from './support'

isolate()

const near = (dollars) => expect.closeTo(dollars, 9)
const toGpt = (question, model = 'gpt-4o') =>
  gpt({ model, messages: [{ role: 'system', content: words(2000) }, user(question)] })

/** Two teams and an untagged caller, over two days. Each bill comes with the labels that it should be filed under. */
async function twoDays(place) {
  const app = await application(place)
  const labels = []
  for (const [date, rounds] of Object.entries({ '2026-12-01': 4, '2026-12-02': 7 })) {
    if (labels.length > 0) pass(DAY)
    for (let index = 0; index < rounds; index++) {
      await app.send(ask(`Refund ${date} ${index}?`), { tags: { team: 'support', feature: 'faq' } })
      await app.send(ask(`Find ${date} ${index}?`, { system: words(1500, 'b') }), { tags: { team: 'search' } })
      await app.send(toGpt(`Sum up ${date} ${index}.`))
      labels.push(...['support', 'search', undefined].map((team) => ({ date, team })))
    }
  }
  await app.learn()
  /** What a report should say of the calls that match. */
  function figures(matches) {
    const bills = app.bills.filter((_, index) => matches(labels[index]))
    const uncached = sum(bills, ({ cost }) => cost.inputUncached + cost.output)
    const prompt = sum(bills, ({ usage }) => usage.input_tokens + usage.cache_read_tokens + usage.cache_write_tokens)
    return {
      calls: bills.length,
      cost_usd: near(billed(bills)),
      cost_without_caching_usd: near(uncached),
      savings_usd: near(uncached - billed(bills)),
      cache_hit_rate: near(sum(bills, ({ usage }) => usage.cache_read_tokens) / prompt),
      cost_with_usual_rule_usd: expect.any(Number),
      savings_vs_usual_rule_usd: expect.any(Number),
    }
  }
  return { ...app, figures }
}

describe.for(PLACES)('on a %s', (place) => {
  test("spend is the vendor's bill, with long writes that Garner chose and that the caller asked for", async () => {
    const { g, data, run } = await application(place)
    const vendor = await startVendorSimulator({ now: () => Date.now() })
    onTestFinished(vendor.close)
    const client = new Anthropic({ apiKey: 'none', baseURL: vendor.url, maxRetries: 0 })
    const send = (params) => g.call(params, (sent) => client.messages.create(sent))
    for (let index = 0; index < 40; index++) {
      pass(20 * MINUTE)
      await send(ask(`Question ${index}?`))
      if (index % 5 === 0) await g.flush().then(() => g.optimization.trigger('anthropic', CLAUDE))
    }
    const longWrites = () => sum(vendor.calls, ({ bill }) => bill.usage.cache_write_long_tokens)
    const chosen = longWrites()
    await send(ask('And this?', { system: [text(words(5000, 'own'), LONG), text(words(2000, 'more'), SHORT)] }))
    await g.flush()

    expect(chosen).toBeGreaterThan(0)
    expect(longWrites()).toBeGreaterThan(chosen)
    const bill = billed(vendor.calls.map((call) => call.bill))
    expect((await data('report')).current).toMatchObject({
      calls: 41,
      cost_usd: near(bill),
      usage: { cache_write_long_tokens: longWrites() },
    })
    expect((await run('report')).stdout).toMatch(new RegExp(`^Spend .* \\$${bill.toFixed(2)} `, 'm'))
  })

  test('each day, model, call site and tag has the figures of its own calls', async () => {
    const { data, figures } = await twoDays(place)
    const { current, breakdowns } = await data('report')
    const [support, search, untagged] = ['support', 'search', undefined].map((name) =>
      figures(({ team }) => team === name),
    )
    expect(current).toMatchObject(figures(() => true))
    expect(breakdowns.day).toMatchObject(
      ['2026-12-01', '2026-12-02'].map((day) => ({ date: day, ...figures(({ date }) => date === day) })),
    )
    const expectGroups = (actual, ...expected) => {
      expect(actual).toHaveLength(expected.length)
      expect(actual).toEqual(expect.arrayContaining(expected.map((group) => expect.objectContaining(group))))
    }
    expectGroups(breakdowns.model, { model: CLAUDE, ...figures(({ team }) => team) }, { model: 'gpt-4o', ...untagged })
    expectGroups(
      breakdowns.site,
      { tags: { team: 'support', feature: 'faq' }, ...support },
      { tags: { team: 'search' }, ...search },
      { tags: {}, ...untagged },
    )
    expectGroups(
      breakdowns.tag,
      { tag: { name: 'team', value: 'support' }, ...support },
      { tag: { name: 'feature', value: 'faq' }, ...support },
      { tag: { name: 'team', value: 'search' }, ...search },
      { tag: null, ...untagged },
    )
    const crossed = (await data('report', '--by', 'day,tag:team')).breakdowns['day,tag:team']
    expect(crossed).toHaveLength(6)
    for (const group of crossed) {
      expect(group).toMatchObject(figures(({ date, team }) => date === group.date && team === group.tags.team))
    }
  })

  test('this period stands beside the one before, and older calls are in neither', async () => {
    const { data, run, figures } = await twoDays(place)
    const on = (day) => ({ from: day, to: day, ...figures(({ date }) => date === day) })
    expect(await data('report', '--days', '1')).toMatchObject({ current: on('2026-12-02'), previous: on('2026-12-01') })
    expect((await run('report', '--days', '1')).stdout).toMatch(/^Calls +21 +12$/m)
    pass(DAY)
    expect(await data('report', '--days', '1')).toMatchObject({ current: { calls: 0 }, previous: on('2026-12-02') })
    expect((await data('report', '--days', '400')).previous).toBeNull()
  })

  test('the usual rule costs what the vendor would bill for it, and its finding is listed', async () => {
    const { send, learn, run } = await application(place)
    const usual = new VendorSimulator()
    const bills = []
    for (let index = 0; index < 30; index++) {
      const system = `It is ${Date.now()}.\n\n${words(3000)}`
      await send(ask(`Question ${index}?`, { system }))
      const marked = ask([text(`Question ${index}?`, SHORT)], { system: [text(system, SHORT)] })
      bills.push(usual.bill('anthropic', marked, Date.now()))
    }
    await learn()
    const { json } = await run('report', '--json')
    const { cost_usd, cost_with_usual_rule_usd, savings_vs_usual_rule_usd } = json.data.current
    expect(cost_with_usual_rule_usd / billed(bills)).toBeCloseTo(1, 2)
    expect(savings_vs_usual_rule_usd).toEqual(near(cost_with_usual_rule_usd - cost_usd))
    expect(json.diagnostics).toContainEqual(
      expect.objectContaining({ level: 'warning', code: 'CHANGING_PREFIX', observed_usd: expect.any(Number) }),
    )
    const { stdout } = await run('report')
    expect(stdout).toMatch(/\(arithmetic\).*\n {2}against that +lost \$/)
    expect(stdout).toMatch(/CHANGING_PREFIX {2}\$[\d.,]+ .*\n( {2}.*\n)+ {2}Where: .*\n.*system block 1/)
  })

  test('a tag cannot give orders to the terminal', async () => {
    const { send, learn, run } = await application(place)
    const tags = { 'a\u001b[2J': '\u001b]0;title\u0007\u009b31m\r\nforged\u202e', b: 'c' }
    for (let index = 0; index < 30; index++) {
      await send(ask('Why?', { system: `It is ${Date.now()}.\n\n${words(3000)}` }), { tags })
    }
    await learn()
    for (const args of [[], ['--by', 'tag,site'], ['--csv', '--by', 'tag,site'], ['--json']]) {
      const { stdout, stderr } = await run('report', ...args)
      expect(stdout + stderr).not.toMatch(CONTROL)
      expect(stdout).toContain('\\u001b]0;title\\u0007\\u009b31m')
    }
    expect((await run('report')).stdout).not.toMatch(/^\s*forged/m)
    expect((await run('report', '--json')).json.data.breakdowns.site[0].tags).toEqual(tags)
  })
})

test('CSV has a row for each day, model and call site, which add up to the bill', async () => {
  const { run, bills } = await twoDays('file')
  const [header, ...rows] = (await run('report', '--csv')).stdout.trimEnd().split('\n')
  const columns = header.split(',')
  const column = (name) => rows.map((row) => row.replace(/"[^"]*"/g, 'text').split(',')[columns.indexOf(name)])
  expect(columns.slice(0, 6)).toEqual(['date', 'provider', 'model', 'site', 'tags', 'calls'])
  expect(rows).toHaveLength(6)
  expect(sum(column('cost_usd'), Number)).toBeCloseTo(billed(bills), 8)
  expect(column('simulated_cost_with_usual_rule_usd').every((cell) => Number(cell) > 0)).toBe(true)
})

test('CSV keeps formulas, quotes and line breaks as text, and a loss as a number', async () => {
  const { send, learn, run } = await application()
  const cells = {
    '=HYPERLINK("x")': `"'=HYPERLINK(""x"")"`,
    '+1': `"'+1"`,
    '-1': `"'-1"`,
    '@SUM(A1)': `"'@SUM(A1)"`,
    '  =1': `"'  =1"`,
    '\t=1': `"'\t=1"`,
    '＝1': `"'＝1"`,
    'say "hi", then go': '"say ""hi"", then go"',
    'two\nlines': '"two\nlines"',
    plain: 'plain',
  }
  for (const team of Object.keys(cells)) await send(ask('Hey.', { system: words(3000, team) }), { tags: { team } })
  await learn()
  const { stdout } = await run('report', '--csv', '--by', 'tag:team')
  for (const cell of Object.values(cells)) expect(stdout).toContain(`\n${cell},1,0,`)
  expect(stdout).toMatch(/^plain,.*,-0\.00\d+,/m)
})

test('an unknown price or usage is left out and named, and is never zero', async () => {
  const { g, send, learn, run } = await application('file', { defaultProvider: 'openai' })
  await send(toGpt('Hey.', 'house-model'))
  await g.call(toGpt('Hey.', 'gpt-4o'), () => ({}))
  await learn()
  const report = await run('report', '--json')
  expect(report.json.data.current).toMatchObject({ calls: 2, cost_usd: null, savings_vs_usual_rule_usd: null })
  expect(codesOf(report)).toEqual(expect.arrayContaining(['UNKNOWN_PRICE', 'NO_USAGE']))
  expect((await run('report')).stdout).toMatch(/^Spend .* unknown /m)
  expect((await run('report', '--csv')).stdout).toMatch(/house-model.*,,,,,,0,0$/m)
})

test('a stream that was cut short is counted and named', async () => {
  const { g, learn, run } = await application()
  async function* cutShort() {
    yield { type: 'message_start', message: { usage: { input_tokens: 100, output_tokens: 1 } } }
  }
  for await (const _ of (await g.call(ask('Hey.', { stream: true }), cutShort)).response);
  await learn()
  expect((await run('report', '--json')).json.data.current).toMatchObject({ calls: 1, partial_calls: 1 })
  expect(codesOf(await run('report', '--json'))).toContain('PARTIAL_CALLS')
  expect((await run('report', '--csv')).stdout).toMatch(/,partial_calls\n.*,1\n$/)

  const [{ partial_calls: _, ...fromOlderServer }] = (await g.telemetry.getCostBreakdown()).cost_breakdown
  expect(formatCsv(rankGroups([fromOlderServer], []), [])).toMatch(/\n1,.*,\n$/)
})

test('a memoized call costs nothing, and what it avoided is shown apart', async () => {
  const { send, learn, data, bills } = await application()
  for (let index = 0; index < 3; index++) await send(ask('Same.'), { memoize: true })
  await learn()
  const { current } = await data('report')
  expect(current).toMatchObject({ calls: 3, memoized_calls: 2, cost_usd: near(billed(bills)) })
  expect(current.avoided_cost_usd).toBeGreaterThan(0)
})

test('a misspelt tag, overlapping tags and pooled call sites are pointed out', async () => {
  const { g, send, run } = await application()
  await send(ask('Hey.'), { tags: { team: 'a', feature: 'b' } })
  await g.flush()
  const codesBy = async (by) => codesOf(await run('report', '--by', by, '--json'))
  expect(await codesBy('tag:team')).toEqual([])
  expect(await codesBy('tag:taem')).toEqual(['UNKNOWN_TAG'])
  expect(await codesBy('tag')).toEqual(['TAGS_OVERLAP'])
  for (let id = 0; id < SERIES_PER_DAY; id++) await send(ask('Hey.', { system: 'Hi.' }), { tags: { id: `${id}` } }, 1)
  await g.flush()
  expect(await codesBy('model')).toContain('POOLED_CALLS')
})

test('calls that wait in the buffer are counted once, and the file is left as it is', async () => {
  const offline = await offlineApplication()
  for (let index = 0; index < 5; index++) await offline.send(ask(`Question ${index}?`))
  await offline.g.close()
  const before = readFileSync(offline.bufferPath)
  for (const _ of ['once', 'again']) {
    const { json } = await garner('report', '--db', offline.bufferPath, '--json')
    expect(json.data.current).toMatchObject({ calls: 5, cost_usd: near(billed(offline.bills)) })
  }
  expect(readFileSync(offline.bufferPath).equals(before)).toBe(true)

  const { run } = await application('server', { bufferPath: ':memory:' })
  vi.stubEnv('GARNER_BUFFER_PATH', offline.bufferPath)
  expect(await run('report')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('No calls'),
    stderr: expect.stringContaining('Not counted: 5 events'),
  })
})

test("a server's figures are called provisional until its optimizer has caught up", async () => {
  const { g, server, send, learn, run } = await application('server')
  await send(toGpt('First.'))
  await learn()
  for (let index = 0; index < 5; index++) await send(toGpt(`Next ${index}.`), undefined, 1000)
  await g.flush()
  expect(codesOf(await run('report', '--json'))).toContain('OPTIMIZER_BEHIND')
  await learn()
  const report = await run('report', '--json')
  expect(codesOf(report)).not.toContain('OPTIMIZER_BEHIND')
  // This vendor caches by itself, so markers make no difference.
  expect(report.json.data.current.savings_vs_usual_rule_usd).toBeCloseTo(0, 4)

  vi.stubEnv('GARNER_BASE_URL', server.url)
  vi.stubEnv('GARNER_API_KEY', ADMIN_KEY)
  expect((await garner('report', '--json')).json.data).toEqual(report.json.data)
  const { key } = await server.newKey('telemetry:read')
  expect((await garner('report', '--key', key, '--json')).json.data).toEqual(report.json.data)
})

test('an optimizer run that failed is named, with its cause', async () => {
  const { g, send, learn, run, bufferPath } = await application()
  await send(ask('Hey.'))
  await learn()
  await g.close()
  openDatabase(bufferPath).exec("UPDATE service_models SET failures = 1, last_error = 'out of memory'").close()
  expect((await run('report')).stderr).toContain(`last run on ${CLAUDE} failed (out of memory)`)
})
