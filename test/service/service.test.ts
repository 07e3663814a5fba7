import { randomUUID } from 'node:crypto'
import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { describePooling } from '../../src/core/reports/dropped'
import { groupRows } from '../../src/core/reports/groups'
import { sumRows } from '../../src/core/reports/sums'
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../src/core/util/time'
import { WINDOW_EVENTS } from '../../src/learning/optimizer/schedule'
import { wrapSqlite } from '../../src/service/database/sqlite'
import { LEASE_MS, takeLease } from '../../src/service/run-state'
import { SERIES_PER_DAY } from '../../src/service/series'
import { openDatabase } from '../../src/storage/sqlite'
import { findPostgres } from '../support/services'
import { event, KEPT_WARM_USD, keptWarm, MODEL, open, PING_USD, ping, START, times, trace } from './fixtures'

const POSTGRES_URL = await findPostgres()

/** Each transaction counts the whole window, so the tests that fill it use fewer and larger ones. */
const BULK = { chunkEvents: 500 }

describe.for(['SQLite', 'PostgreSQL'])('on %s', (kind) => {
  const onPostgres = kind === 'PostgreSQL'
  const it = test.skipIf(onPostgres && !POSTGRES_URL)
  const schema = `garner_${randomUUID().slice(0, 8)}`
  let db = null
  const fresh = (options = {}) => open({ db, accountId: randomUUID(), ...options })

  beforeAll(async () => {
    if (!onPostgres) db = wrapSqlite(openDatabase(':memory:'))
    if (!onPostgres || !POSTGRES_URL) return
    const pool = new pg.Pool({ connectionString: POSTGRES_URL, options: `-c search_path=${schema}` })
    db = new Kysely({ dialect: new PostgresDialect({ pool }) })
    await sql`create schema ${sql.id(schema)}`.execute(db)
  })

  afterAll(async () => {
    if (onPostgres && db) await sql`drop schema ${sql.id(schema)} cascade`.execute(db)
    await db?.destroy()
  })

  it('counts an event once, beside a bad one, and for its own account only', async () => {
    const { service } = await fresh()
    const other = (await fresh()).service
    const good = event()
    expect(await service.ingest([good, null, good])).toMatchObject({
      accepted: 1,
      duplicates: 1,
      rejected: [{ index: 1 }],
    })
    const batch = [good, ...times(150, () => event())]
    await Promise.all([service.ingest(batch), service.ingest(batch)])
    expect((await service.telemetry.getSummary(1)).calls).toBe(151)
    expect((await other.telemetry.getSummary(1)).calls).toBe(0)
    expect((await other.ingest([good])).accepted).toBe(1)
    expect((await service.telemetry.getBlockFrequencies(1)).blocks).toMatchObject([{ hash: 'head', count: 151 }])
  })

  /** The summary, once it has been held to the sum that the command and the dashboard make of the rows. */
  async function readSummary({ telemetry }) {
    const { days: _, since: __, ...summary } = await telemetry.getSummary()
    const { savings_vs_usual_rule_usd: ___, ...summed } = sumRows((await telemetry.getCostBreakdown()).cost_breakdown)
    const round = (totals) =>
      JSON.parse(JSON.stringify(totals, (_, value) => (typeof value === 'number' ? +value.toFixed(9) : value)))
    expect(round(summed)).toEqual(round(summary))
    return summary
  }

  it('adds pings to the bill, and to no count, rate or baseline of the calls', async () => {
    const { service, state } = await fresh()
    state.usualShare = 1.25
    await service.ingest([event({ trace: trace(1) }), keptWarm({ trace: trace(2) })])
    await service.optimization.trigger(...MODEL)
    const before = await readSummary(service)
    expect(before.cost_with_usual_rule_usd).toBeCloseTo(1.25 * 3 * 1.008 + 0.0015, 9)
    const pings = [
      ping({ site: 'site' }),
      ping({ site: 'site', timestamp: START - DAY_MS }),
      ping({ model: 'unlearned', prices: { input: 3, output: 15, cacheRead: 0.3 } }),
      ping({ site: 'site', usage: null }),
      ping({ site: 'site', usage: null, failed: true }),
      ping({ model: 'no-such-model' }),
    ]
    await service.ingest([...pings, ...pings])
    const cost = 3 * PING_USD
    expect(await readSummary(service)).toEqual({
      ...before,
      cost_usd: expect.closeTo(before.cost_usd + cost, 9),
      savings_usd: expect.closeTo(before.savings_usd - cost, 9),
      cost_with_usual_rule_usd: expect.closeTo(before.cost_with_usual_rule_usd, 9),
      pings: {
        sent: 6,
        failed: 1,
        without_cost: 2,
        cost_usd: expect.closeTo(cost, 9),
        kept_warm_tokens: 500_000,
        estimated_savings_usd: expect.closeTo(KEPT_WARM_USD, 9),
      },
    })
    expect(await service.account.getUsage()).toEqual({ calls: 2, stored_events: 2, models: 1 })
  })

  it.for([
    ['a ping alone is a loss', [ping()], { calls: 0, cache_hit_rate: null, savings_usd: -PING_USD }],
    ['a ping with no usage is not free', [ping({ usage: null })], { cost_usd: null, pings: { cost_usd: null } }],
    ['a priced ping does not price the calls', [ping({ site: 'a' }), event({ usage: null })], { savings_usd: null }],
    [
      'a ping beside unpriced calls stays in the bill',
      [ping(), event({ usage: null }), keptWarm({ site: 'a' })],
      { cost_usd: 0.6 },
    ],
    [
      'a saving with no price is unknown',
      [keptWarm({ model: 'no-such-model' })],
      { pings: { estimated_savings_usd: null } },
    ],
    ['no more is kept warm than was read', [event({ kept_warm_tokens: 9999 })], { pings: { kept_warm_tokens: 4000 } }],
    [
      'waits add up',
      [event({ held_ms: 0 }), event({ held_ms: 2.5, site: 'a' }), event()],
      { holds: { calls: 2, total_ms: 2.5 } },
    ],
  ])('%s', async ([, events, expected]) => {
    const { service } = await fresh()
    await service.ingest(events)
    expect(await readSummary(service)).toMatchObject(expected)
  })

  it('keeps a bounded number of ids', async () => {
    const { service } = await fresh({ idsKept: 100 })
    const events = times(400, () => event())
    await service.ingest(events)
    expect((await service.ingest(events.slice(-100))).duplicates).toBe(100)
    expect((await service.ingest(events.slice(0, 10))).accepted).toBe(10)
  })

  it('prices what the vendor billed, and shows a loss as a loss', async () => {
    const { service } = await fresh()
    await service.ingest([
      event(),
      event({ memoized: true }),
      event({ failed: true, usage: null }),
      event({ usage: null }),
    ])
    const summary = await service.telemetry.getSummary(1)
    expect(summary).toMatchObject({
      calls: 4,
      memoized_calls: 1,
      failed_calls: 1,
      calls_without_usage: 1,
      cache_hit_rate: 0.5,
    })
    expect(summary.cost_usd).toBeCloseTo((1000 * 3 + 4000 * 0.3 + 2000 * 3.75 + 1000 * 6 + 100 * 15) / 1e6, 10)
    expect(summary.cost_without_caching_usd).toBeCloseTo((8000 * 3 + 100 * 15) / 1e6, 10)

    await service.ingest([event({ provider: 'own', prices: { input: 1, output: 0, cacheWrite: 2 } })])
    const [row] = (await service.telemetry.getCostBreakdown(1, 'own')).cost_breakdown
    expect(row.date).toBe('2026-12-01')
    expect(row.savings_usd).toBeCloseTo(-0.003, 10)
    await expect(service.telemetry.getSummary(-1)).rejects.toMatchObject({ status: 400 })
  })

  it('counts merged hits and partial streams, and lists a call under the model that answered', async () => {
    const { service } = await fresh()
    const { usage } = event()
    await service.ingest([
      event({ memoized: true, usage: null, hits: 40, avoided: { usage, cost_usd: 0.5 } }),
      event({ partial: true, charges: [{ model: 'claude-opus-5', usage }] }),
    ])
    const summary = await service.telemetry.getSummary(1)
    expect(summary).toMatchObject({ calls: 41, memoized_calls: 40, avoided_cost_usd: 20, partial_calls: 1 })
    const rows = (await service.telemetry.getCostBreakdown(1)).cost_breakdown
    expect(rows.find((row) => row.partial_calls)).toMatchObject({ model: 'claude-opus-5', calls: 1 })
  })

  it('never shows unknown as zero', async () => {
    const { service } = await fresh()
    await service.ingest([event({ usage: null })])
    expect(await service.telemetry.getSummary()).toMatchObject({ usage: null, cost_usd: null, cache_hit_rate: null })
    await service.ingest([event({ model: 'unlisted' })])
    expect(await service.telemetry.getSummary()).toMatchObject({
      usage: { input_tokens: 1000 },
      savings_usd: null,
      calls_without_price: 1,
    })
  })

  it('pools tags past the daily limit without losing calls', async () => {
    const { service } = await fresh()
    await service.ingest(times(SERIES_PER_DAY + 40, (user) => event({ tags: { user: `'${user}\0` } })))
    const rows = (await service.telemetry.getCostBreakdown()).cost_breakdown
    expect(rows).toHaveLength(SERIES_PER_DAY + 1)
    expect(rows.find((row) => row.site === '(other)')).toMatchObject({ calls: 40, tags: { user: '(other)' } })
  })

  it.for([
    ['5,000 users', 5000, (id) => ({ user: `${id}` })],
    ['two tags that overflow', 1500, (id) => ({ user: `${id}`, request: `${id}` })],
  ])("keeps every call's team beside %s", async ([, calls, makeTags]) => {
    const { service } = await fresh(BULK)
    const tagged = (tags) => event({ tags, site: JSON.stringify(tags), blocks: [] })
    await service.ingest(times(calls, (id) => tagged({ team: `${Math.floor((10 * id) / calls)}`, ...makeTags(id) })))
    const rows = (await service.telemetry.getCostBreakdown()).cost_breakdown
    const teams = Object.fromEntries(groupRows(rows, ['tag:team']).map(({ tags, calls }) => [tags.team, calls]))
    expect(teams).toEqual({ ...times(10, () => calls / 10) })
    expect(describePooling(rows).join()).toContain('user=(other)')
    expect(rows.length).toBeLessThan(3 * SERIES_PER_DAY)
  })

  it("pools no tag of a call because other calls' tags overflow", async () => {
    const { service } = await fresh(BULK)
    await service.ingest(times(SERIES_PER_DAY + 1, (user) => event({ tags: { user: `${user}` } })))
    await service.ingest([event({ site: 'late', tags: { feature: 'search' } })])
    const rows = (await service.telemetry.getCostBreakdown()).cost_breakdown
    expect(rows.find(({ site }) => site === 'late').tags).toEqual({ feature: 'search' })
  })

  it('adds each loss record once, and keeps the times that they span', async () => {
    const { service } = await fresh()
    const at = (hours) => new Date(START - hours * HOUR_MS).toISOString()
    const record = (event_id, from, to) => ({
      event_id,
      dropped: [event(), undefined].map((sum) => ({ count: 3, from: at(from), to: at(to), sum })),
    })
    await service.ingest([event()])
    const batch = [record('a', 5, 4), record('b', 2, 1), record('c', 3, 3), record('a', 5, 4), { dropped: [1] }]
    expect(await service.ingest(batch)).toMatchObject({ accepted: 3, duplicates: 1, rejected: [{ index: 4 }] })
    await service.ingest([event()])
    const dropped = { folded_calls: 9, lost_calls: 9, lost_pings: 0, from: at(5), to: at(1) }
    const expected = { calls: 11, usage: { input_tokens: 5000 }, dropped }
    expect(await service.telemetry.getSummary()).toMatchObject(expected)
    expect(sumRows((await service.telemetry.getCostBreakdown()).cost_breakdown)).toMatchObject(expected)
  })

  it('drops old events, then old totals', async () => {
    const { service, state } = await fresh()
    await service.ingest(times(250, () => event()))
    state.now += 15 * DAY_MS
    await service.runDueWork()
    expect((await service.account.getUsage()).stored_events).toBe(0)
    expect((await service.telemetry.getSummary(30)).calls).toBe(250)
    expect((await service.telemetry.getSummary(7)).calls).toBe(0)
    state.now += 400 * DAY_MS
    await service.runDueWork()
    state.now = START
    expect((await service.telemetry.getSummary(30)).calls).toBe(0)
  })

  it('samples whole conversations under heavy traffic, and recovers after it', async () => {
    const { service, state } = await fresh(BULK)
    state.now += 5 * HOUR_MS
    await service.ingest(times(12_000, (i) => event({ timestamp: START + i * 1500, trace: trace(Math.floor(i / 4)) })))
    expect((await service.optimization.trigger(...MODEL)).sample_rate).toBe(0.25)
    expect((await service.account.getUsage()).stored_events).toBe(WINDOW_EVENTS)
    expect((await service.telemetry.getSummary(1)).calls).toBe(12_000)
    const { events } = state.inputs[0]
    expect(events.length).toBe(4 * new Set(events.map((kept) => kept.trace.thread)).size)
    expect(Date.parse(events.at(-1).timestamp) - Date.parse(events[0].timestamp)).toBeGreaterThan(4 * HOUR_MS)

    state.now += 5 * HOUR_MS
    await service.ingest([event({ timestamp: state.now })])
    expect((await service.optimization.getStatus(...MODEL)).sample_rate).toBe(1)
  })

  it('keeps the newest events when one conversation is all the traffic', async () => {
    const { service, state } = await fresh(BULK)
    await service.ingest(times(WINDOW_EVENTS + 200, (i) => event({ event_id: `${i}`, trace: trace(1) })))
    await service.runDueWork()
    expect(state.inputs[0].events).toHaveLength(WINDOW_EVENTS)
    expect(state.inputs[0].events[0].event_id).toBe('200')
  })

  it('runs when due, oldest event first, and publishes only a change', async () => {
    const { service, state } = await fresh()
    const empty = await service.fetchManifest(...MODEL)
    expect(empty.cache_train).toEqual([])
    expect(await service.fetchManifest(...MODEL, empty.manifest_version)).toBeUndefined()
    await service.ingest([event({ event_id: 'b' }), event({ event_id: 'a', timestamp: START - 1 })])
    expect(await service.runDueWork()).toEqual([{ provider: MODEL[0], model: MODEL[1] }])
    expect(state.inputs[0].events.map((read) => read.event_id)).toEqual(['a', 'b'])

    await service.ingest([event()])
    await service.runDueWork()
    expect(state.inputs).toHaveLength(1)
    state.now -= DAY_MS
    expect(await service.runDueWork()).toEqual([])
    expect((await service.optimization.getResults(...MODEL)).results).toMatchObject([
      { published: false },
      { published: true },
    ])
    expect((await service.manifest.listAll()).manifests).toMatchObject([{ cache_train: [{ tokens: 1 }] }])
  })

  it('holds a pinned manifest while the history turns over', async () => {
    const { service, state } = await fresh()
    await service.ingest([event()])
    await service.runDueWork()
    const { data } = await service.manifest.get(...MODEL)
    await service.manifest.pin(...MODEL, data.manifest_version)
    for (state.learned = 2; state.learned <= 55; state.learned++) await service.optimization.trigger(...MODEL)
    const { manifests } = await service.manifest.getHistory(...MODEL)
    expect(manifests.map((manifest) => manifest.pinned)).toEqual([...times(50, () => false), true])
    expect(await service.fetchManifest(...MODEL)).toEqual(data)
    await service.manifest.unpin(...MODEL)
    expect((await service.fetchManifest(...MODEL)).cache_train[0].tokens).toBe(55)
    await expect(service.manifest.pin(...MODEL, 'absent')).rejects.toMatchObject({ code: 'NOT_FOUND' })
  })

  it('reports a failed run and backs off', async () => {
    const { service, state } = await fresh()
    state.learned = Number.NaN
    await service.ingest([event()])
    await service.runDueWork()
    await service.runDueWork()
    expect(state.errors).toHaveLength(1)
    expect(await service.optimization.getStatus(...MODEL)).toMatchObject({
      status: 'failed',
      error: state.errors[0].message,
    })
    state.learned = 1
    state.now += MINUTE_MS
    expect(await service.runDueWork()).toHaveLength(1)
    expect(await service.optimization.getStatus(...MODEL)).toMatchObject({ status: 'completed', error: null })
  })

  it('lets one worker run a model, and takes over from a dead one', async () => {
    const accountId = randomUUID()
    const workers = [await fresh({ accountId }), await fresh({ accountId })]
    const [{ service, state }] = workers
    await service.ingest([event()])
    await takeLease(
      { db, accountId, now: () => START },
      { account_id: accountId, provider: MODEL[0], model: MODEL[1] },
      'now',
    )
    expect((await service.optimization.trigger(...MODEL)).status).toBe('running')
    expect(state.inputs).toHaveLength(0)
    for (const worker of workers) worker.state.now += LEASE_MS
    await Promise.all(workers.map((worker) => worker.service.runDueWork()))
    expect(workers.flatMap((worker) => worker.state.inputs)).toHaveLength(1)
  })

  it('lets the event loop turn in a run, and abandons the run on close', async () => {
    const { service, state } = await fresh()
    state.during = function* () {
      setImmediate(() => service.close())
      for (;;) yield
    }
    await service.ingest([event()])
    expect(await service.runDueWork()).toEqual([])
    expect(await service.optimization.getStatus(...MODEL)).toMatchObject({ status: 'idle', pending_events: 1 })
  })
})
