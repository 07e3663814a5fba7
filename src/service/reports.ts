import { BadRequestError } from '../core/protocol/errors'
import type { BlockFrequency, TelemetryApi } from '../core/protocol/management'
import { sum } from '../core/util/numbers'
import { DAY_MS, toIsoTime, toUtcDay } from '../core/util/time'
import { type AccountScope, filterByModel, listModels } from './account'
import { readAlerts } from './alerts'
import type { DroppedSpan, ModelRow } from './database/tables'
import { readInsights } from './insights'
import { ROLLUP_DAYS } from './retention'
import { readRollups } from './rollups'
import { addCounts, computeCallCost, createCounts, joinSpans, toTotals } from './totals'
import { createUsualCostEstimator, type DailyTotal } from './usual-rule'
import { readWindow, WINDOW_MS } from './window'

const DEFAULT_DAYS = 30
const TOP_BLOCKS = 200

function findPeriodStart(now: number, days: number): number {
  if (!Number.isFinite(days) || days <= 0) throw new BadRequestError('days must be a number above 0')
  return Math.max(0, Math.floor(now - Math.min(days, ROLLUP_DAYS) * DAY_MS))
}

const keepMostFrequent = (blocks: BlockFrequency[]) =>
  blocks.sort((a, b) => b.count - a.count || b.tokens - a.tokens).slice(0, TOP_BLOCKS)

async function countBlocks({ db }: AccountScope, row: ModelRow, since: number): Promise<BlockFrequency[]> {
  const { provider, model } = row
  const byHash = new Map<string, BlockFrequency>()
  for await (const page of readWindow(db, row, since)) {
    for (const { hash, tokens, cached } of page.flatMap(({ event }) => event.blocks)) {
      const block = byHash.get(hash) ?? { provider, model, hash, tokens, count: 0, cached_count: 0 }
      block.count++
      if (cached) block.cached_count++
      byHash.set(hash, block)
    }
  }
  return keepMostFrequent([...byHash.values()])
}

async function readTotals(scope: AccountScope, firstDay: number) {
  const totals: (DailyTotal & { day: number; span: DroppedSpan })[] = []
  for await (const row of readRollups(scope, firstDay)) {
    totals.push({ day: row.day, labels: JSON.parse(row.labels), counts: addCounts(createCounts(), row), span: row })
  }
  const estimate = createUsualCostEstimator(totals)
  return totals.map((total) => ({ ...total, usual: estimate(total) }))
}

export function createTelemetryApi(scope: AccountScope): TelemetryApi {
  return {
    async getSummary(days = DEFAULT_DAYS) {
      const firstDay = toUtcDay(findPeriodStart(scope.now(), days))
      const totals = await readTotals(scope, firstDay)
      const counts = totals.reduce((all, total) => addCounts(all, total.counts), createCounts())
      const usual = totals.some((total) => total.usual !== null)
        ? sum(totals, (total) => total.usual ?? computeCallCost(total.counts))
        : null
      return {
        days,
        since: toIsoTime(firstDay * DAY_MS),
        ...toTotals(counts, usual, joinSpans(totals.map(({ span }) => span))),
      }
    },

    async getCostBreakdown(days = DEFAULT_DAYS, provider) {
      const totals = await readTotals(scope, toUtcDay(findPeriodStart(scope.now(), days)))
      const rows = totals.map(({ day, labels, counts, usual, span }) => {
        return { date: toIsoTime(day * DAY_MS).slice(0, 10), ...labels, ...toTotals(counts, usual, span) }
      })
      return { cost_breakdown: filterByModel(rows, provider) }
    },

    getFindings: async (provider, model) => ({ findings: (await readInsights(scope, provider, model)).findings }),
    getAlerts: async (provider, model) => ({ alerts: await readAlerts(scope, provider, model) }),
    getCallSites: async (provider, model) => ({ sites: (await readInsights(scope, provider, model)).sites }),

    async getBlockFrequencies(days = DEFAULT_DAYS, provider, model) {
      const now = scope.now()
      const since = Math.max(findPeriodStart(now, days), now - WINDOW_MS)
      const blocks: BlockFrequency[] = []
      for (const row of filterByModel(await listModels(scope), provider, model)) {
        blocks.push(...(await countBlocks(scope, row, since)))
      }
      return { blocks: keepMostFrequent(blocks) }
    },
  }
}
