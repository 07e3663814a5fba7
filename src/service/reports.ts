import { BadRequestError } from '../protocol/errors'
import type { BlockFrequency, CostBreakdownRow, TelemetryApi } from '../protocol/management'
import { type AccountScope, listModels } from './account'
import { ROLLUP_DAYS } from './retention'
import { type Labels, readRollups } from './rollups'
import type { ModelRow } from './store/tables'
import { DAY_MS, dayOf, isoTime } from './time'
import { addCounts, totalsOf, zeroCounts } from './totals'
import { readWindow, WINDOW_MS } from './window'

const DEFAULT_DAYS = 30
const TOP_BLOCKS = 200

function periodStart(now: number, days: number): number {
  if (!Number.isFinite(days) || days <= 0) throw new BadRequestError('days must be a number above 0')
  return Math.max(0, Math.floor(now - Math.min(days, ROLLUP_DAYS) * DAY_MS))
}

const mostFrequent = (blocks: BlockFrequency[]) =>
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
  return mostFrequent([...byHash.values()])
}

export function telemetryApi(scope: AccountScope): TelemetryApi {
  return {
    async getSummary(days = DEFAULT_DAYS) {
      const firstDay = dayOf(periodStart(scope.now(), days))
      const sum = zeroCounts()
      for await (const row of readRollups(scope, firstDay)) addCounts(sum, row)
      return { days, since: isoTime(firstDay * DAY_MS), ...totalsOf(sum) }
    },

    async getCostBreakdown(days = DEFAULT_DAYS, provider) {
      const rows: CostBreakdownRow[] = []
      for await (const row of readRollups(scope, dayOf(periodStart(scope.now(), days)))) {
        const labels = JSON.parse(row.labels) as Labels
        if (provider && labels.provider !== provider) continue
        rows.push({
          date: isoTime(row.day * DAY_MS).slice(0, 10),
          ...labels,
          ...totalsOf(addCounts(zeroCounts(), row)),
        })
      }
      return { cost_breakdown: rows }
    },

    async getBlockFrequencies(days = DEFAULT_DAYS, provider, model) {
      const now = scope.now()
      const since = Math.max(periodStart(now, days), now - WINDOW_MS)
      const blocks: BlockFrequency[] = []
      for (const row of await listModels(scope)) {
        if ((provider && row.provider !== provider) || (model && row.model !== model)) continue
        blocks.push(...(await countBlocks(scope, row, since)))
      }
      return { blocks: mostFrequent(blocks) }
    },
  }
}
