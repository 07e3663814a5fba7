import type { Insights } from '../core/protocol/insights'
import { DAY_MS, toUtcDay } from '../core/util/time'
import { costliestFirst } from '../learning/findings'
import { type Day, listCurrent } from '../learning/findings/month'
import { type AccountScope, filterByModel, selectOwn, toModelKey } from './account'
import { type ModelKey, matchModel } from './database/tables'
import type { Labels } from './series'
import { WINDOW_MS } from './window'

export async function saveInsights({ db }: AccountScope, key: ModelKey, insights: Insights, at: number): Promise<void> {
  const latest = { found_at: at, body: JSON.stringify(insights) }
  await db
    .insertInto('service_insights')
    .values({ ...toModelKey(key), ...latest })
    .onConflict((conflict) => conflict.columns(['account_id', 'provider', 'model']).doUpdateSet(latest))
    .execute()
}

export const deleteInsights = ({ db }: AccountScope, key: ModelKey) =>
  db.deleteFrom('service_insights').where(matchModel(key)).execute()

export async function hasInsights({ db }: AccountScope, key: ModelKey): Promise<boolean> {
  const row = await db.selectFrom('service_insights').select('found_at').where(matchModel(key)).executeTakeFirst()
  return row !== undefined
}

/** Reads the findings and call sites of the matching models. Those older than the learning window are left out. */
export async function readInsights(scope: AccountScope, provider?: string, model?: string): Promise<Insights> {
  const rows = await selectOwn(scope, 'service_insights')
    .select(['provider', 'model', 'body'])
    .where('found_at', '>=', scope.now() - WINDOW_MS)
    .execute()
  const all = filterByModel(rows, provider, model).map(({ body }) => JSON.parse(body) as Insights)
  return {
    findings: all.flatMap(({ findings }) => listCurrent(findings, scope.now())).sort(costliestFirst),
    sites: all.flatMap(({ sites }) => sites).sort((a, b) => b.calls - a.calls),
  }
}

/**
 * Each of a model's sites' calls on the last seven whole days. A busy model's window covers only hours, which say nothing
 * about nights and weekends. A site's first day is left out, since it began partway through.
 */
export async function readDailyCalls(scope: AccountScope, key: ModelKey, now: number): Promise<Map<string, Day[]>> {
  const today = toUtcDay(now)
  const rows = await selectOwn(scope, 'service_rollups')
    .select(['day', 'labels', 'calls', 'memoized_calls', 'failed_calls'])
    .where('day', '>=', today - 8)
    .where('day', '<', today)
    .orderBy('day')
    .execute()
  const bySite = new Map<string, Day[]>()
  for (const row of rows) {
    const { provider, model, site } = JSON.parse(row.labels) as Labels
    if (provider !== key.provider || model !== key.model) continue
    const day = Number(row.day)
    const listDays = () =>
      Array.from({ length: today - day - 1 }, (_, at) => ({ start: (day + 1 + at) * DAY_MS, calls: 0 }))
    const days = bySite.get(site) ?? listDays()
    bySite.set(site, days)
    const own = days.find(({ start }) => start === day * DAY_MS)
    if (own) own.calls += Number(row.calls) - Number(row.memoized_calls) - Number(row.failed_calls)
  }
  return bySite
}
