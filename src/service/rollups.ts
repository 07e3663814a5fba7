import stringify from 'fast-json-stable-stringify'
import { sql } from 'kysely'
import { findServedModel } from '../billing/event-prices'
import type { TelemetryEvent } from '../protocol/event'
import type { CostBreakdownRow } from '../protocol/management'
import { COUNTERS } from '../storage/service/tables'
import { toUtcDay } from '../util/time'
import { createPacer } from '../util/waiting'
import { type AccountScope, selectOwn } from './account'
import { sha256 } from './digest'
import { addCounts, addEvent, type Counts, createCounts } from './totals'

/** Past this many rows in a day, new call sites and tags are pooled by model; past twice as many, new models too. */
export const SERIES_PER_DAY = 500

const OTHER = '(other)'
const PAGE_ROWS = 300

export type Labels = Pick<CostBreakdownRow, 'provider' | 'model' | 'site' | 'tags'>

/** An event with the time that the service files it under. */
export interface TimedEvent {
  event: TelemetryEvent
  at: number
}

type Rollup = Counts & { account_id: string; day: number; series: string; labels: string }

const ADD_TO_STORED = Object.fromEntries(
  COUNTERS.map((name) => [name, sql.raw(`service_rollups.${name} + excluded.${name}`)]),
)

function toSeries(labels: Labels) {
  const text = stringify(labels)
  return { series: sha256(text).slice(0, 32), labels: text }
}

function readLabels(event: TelemetryEvent): Labels {
  const { provider, trace, site, tags = {} } = event
  return { provider, model: findServedModel(event), site: trace?.site ?? site ?? '', tags }
}

function chooseSeries(labels: Labels, known: Set<string>) {
  const own = toSeries(labels)
  if (known.has(own.series) || known.size < SERIES_PER_DAY) return own
  const pooled = toSeries({ ...labels, site: OTHER, tags: {} })
  if (known.has(pooled.series) || known.size < 2 * SERIES_PER_DAY) return pooled
  return toSeries({ provider: OTHER, model: OTHER, site: OTHER, tags: {} })
}

/** Most events of a batch share their labels, and a series is costly to name, so they are summed first. */
function sumByLabels(events: (TimedEvent & { counts?: Counts })[]) {
  const sums = new Map<string, { day: number; labels: Labels; counts: Counts }>()
  for (const { event, at, counts } of events) {
    const day = toUtcDay(at)
    const labels = readLabels(event)
    const key = day + JSON.stringify(labels)
    const sum = sums.get(key) ?? { day, labels, counts: createCounts() }
    if (counts) addCounts(sum.counts, counts)
    else addEvent(sum.counts, event)
    sums.set(key, sum)
  }
  return sums.values()
}

async function readSeries(scope: AccountScope, day: number): Promise<Set<string>> {
  const rows = await selectOwn(scope, 'service_rollups').select('series').where('day', '=', day).execute()
  return new Set(rows.map((row) => row.series))
}

/** Adds each event's own counts, or the `counts` that come with it. */
export async function addToRollups(tx: AccountScope, events: (TimedEvent & { counts?: Counts })[]): Promise<void> {
  const seriesByDay = new Map<number, Set<string>>()
  const rows = new Map<string, Rollup>()
  for (const { day, labels: own, counts } of sumByLabels(events)) {
    const known = seriesByDay.get(day) ?? (await readSeries(tx, day))
    const { series, labels } = chooseSeries(own, known)
    seriesByDay.set(day, known.add(series))
    const row = rows.get(day + series)
    if (row) addCounts(row, counts)
    else rows.set(day + series, { account_id: tx.accountId, day, series, labels, ...counts })
  }
  await tx.db
    .insertInto('service_rollups')
    .values([...rows.values()])
    .onConflict((conflict) => conflict.columns(['account_id', 'day', 'series']).doUpdateSet(ADD_TO_STORED))
    .execute()
}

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
