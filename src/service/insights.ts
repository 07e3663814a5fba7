import type { Insights } from '../core/protocol/insights'
import { costliestFirst } from '../learning/findings'
import { type AccountScope, filterByModel, selectOwn, toModelKey } from './account'
import { type ModelKey, matchModel } from './database/tables'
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
    findings: all.flatMap(({ findings }) => findings).sort(costliestFirst),
    sites: all.flatMap(({ sites }) => sites).sort((a, b) => b.calls - a.calls),
  }
}
