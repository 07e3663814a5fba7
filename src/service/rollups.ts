import { sql } from 'kysely'
import type { TelemetryEvent } from '../core/protocol/event'
import { toUtcDay } from '../core/util/time'
import { createPacer } from '../core/util/waiting'
import { findServedModel } from '../vendors/billing/event-prices'
import { type AccountScope, selectOwn } from './account'
import { COUNTERS, type Counter, type DroppedSpan, type RareCounter } from './database/tables'
import { choosePooledSeries, type Labels, SERIES_PER_DAY, TagCardinalities, toSeries } from './series'
import { addCounts, addEvent, type Counts, createCounts, joinSpans } from './totals'

const PAGE_ROWS = 300

/** An event with the time that the service counts it at, in epoch milliseconds. */
export interface TimedEvent {
  event: TelemetryEvent
  at: number
}

export interface DailySum {
  day: number
  labels: Labels
  counts: Counts
  span?: DroppedSpan
}

type Rollup = Counts & Partial<DroppedSpan> & { account_id: string; day: number; series: string; labels: string }

const addToStored = (names: readonly Counter[]) =>
  Object.fromEntries(names.map((name) => [name, sql.raw(`service_rollups.${name} + excluded.${name}`)]))

/** Drops the counters that are nearly always zero, which keeps the common insert statement short. */
function omitRare<T extends Counts>(row: T): Omit<T, RareCounter> {
  const { folded_calls, lost_calls, lost_pings, ...kept } = row
  const { observed_calls, observed_without_cost, observed_cost_usd, observed_savings_usd, ...rest } = kept
  return rest as Omit<T, RareCounter>
}

const ADD_COMMON = addToStored(Object.keys(omitRare(createCounts())) as Counter[])
const ADD_ALL = addToStored(COUNTERS)

/** SQLite has no `least` or `greatest`. A comparison with a stored null is never true, so the new time wins. */
const keepIfStored = (name: keyof DroppedSpan, comparison: '<' | '>') =>
  sql.raw<number>(
    `case when service_rollups.${name} ${comparison} excluded.${name} then service_rollups.${name} else excluded.${name} end`,
  )

const WIDEN_SPAN = { dropped_from: keepIfStored('dropped_from', '<'), dropped_to: keepIfStored('dropped_to', '>') }

export function readLabels(event: TelemetryEvent): Labels {
  const { provider, trace, site, tags = {} } = event
  return { provider, model: findServedModel(event), site: trace?.site ?? site ?? '', tags }
}

/** Sums events by day and labels first, because most of a batch share their labels and hashing them is slow. */
function sumByLabels(events: (TimedEvent & { counts?: Counts })[]) {
  const sums = new Map<string, DailySum>()
  for (const { event, at, counts } of events) {
    const day = toUtcDay(at)
    const labels = readLabels(event)
    const key = day + JSON.stringify(labels)
    const sum = sums.get(key) ?? { day, labels, counts: createCounts() }
    if (counts) addCounts(sum.counts, counts)
    else addEvent(sum.counts, event)
    sums.set(key, sum)
  }
  return [...sums.values()]
}

async function readSeries(scope: AccountScope, day: number): Promise<Set<string>> {
  const rows = await selectOwn(scope, 'service_rollups').select('series').where('day', '=', day).execute()
  return new Set(rows.map((row) => row.series))
}

/** Counts each tag's values in a day that has reached its row limit. `unsaved` are the rows about to be added. */
async function readTagCardinalities(scope: AccountScope, day: number, unsaved: Rollup[]): Promise<TagCardinalities> {
  const stored = await selectOwn(scope, 'service_rollups').select('labels').where('day', '=', day).execute()
  const cardinalities = new TagCardinalities()
  for (const { labels } of [...stored, ...unsaved.filter((row) => row.day === day)])
    cardinalities.add(JSON.parse(labels))
  return cardinalities
}

/** Adds sums to their days' rows. Either all of them have a span, or none has. */
export async function addSums(tx: AccountScope, sums: DailySum[]): Promise<void> {
  if (sums.length === 0) return
  const days = new Map<number, { known: Set<string>; cardinalities?: TagCardinalities }>()
  const rows = new Map<string, Rollup>()
  for (const { day, labels, counts, span } of sums) {
    const state = days.get(day) ?? { known: await readSeries(tx, day) }
    days.set(day, state)
    let named = toSeries(labels)
    if (!state.known.has(named.series) && state.known.size >= SERIES_PER_DAY) {
      state.cardinalities ??= await readTagCardinalities(tx, day, [...rows.values()])
      named = choosePooledSeries(labels, state.known, state.cardinalities)
      if (!state.known.has(named.series)) state.cardinalities.add(JSON.parse(named.labels))
    }
    state.known.add(named.series)
    const row = rows.get(day + named.series)
    if (row) Object.assign(addCounts(row, counts), span && joinSpans([row, span]))
    else rows.set(day + named.series, { account_id: tx.accountId, day, ...named, ...counts, ...span })
  }
  const all = [...rows.values()]
  const hasSpan = sums[0]?.span !== undefined
  const needsRare = hasSpan || all.some((row) => row.observed_calls > 0)
  const update = needsRare ? { ...ADD_ALL, ...(hasSpan && WIDEN_SPAN) } : ADD_COMMON
  await tx.db
    .insertInto('service_rollups')
    .values(needsRare ? all : all.map(omitRare))
    .onConflict((conflict) => conflict.columns(['account_id', 'day', 'series']).doUpdateSet(update))
    .execute()
}

/** Adds each event's own counts, or the `counts` that come with it. */
export const addToRollups = (tx: AccountScope, events: (TimedEvent & { counts?: Counts })[]) =>
  addSums(tx, sumByLabels(events))

/** The rollups from a day on, oldest first. */
export async function* readRollups(scope: AccountScope, firstDay: number) {
  const pace = createPacer('awaited')
  let after = { day: firstDay, series: '' }
  for (;;) {
    const rows = await selectOwn(scope, 'service_rollups')
      .selectAll()
      .where(sql<boolean>`(day, series) > (${after.day}, ${after.series})`)
      .orderBy('day')
      .orderBy('series')
      .limit(PAGE_ROWS)
      .execute()
    yield* rows
    const last = rows[PAGE_ROWS - 1]
    if (!last) return
    after = last
    await pace()
  }
}
