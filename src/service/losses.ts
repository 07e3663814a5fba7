import type { TelemetryEvent } from '../core/protocol/event'
import { checkLossRecord } from '../core/protocol/loss-schema'
import { type DroppedGroup, mapAmounts } from '../core/protocol/losses'
import type { IngestResult } from '../core/protocol/management'
import { DAY_MS, toIsoTime, toUtcDay } from '../core/util/time'
import { loadPricesFor } from '../vendors/billing/event-prices'
import { type AccountScope, readAccount, updateAccount, write } from './account'
import { COUNTERS } from './database/tables'
import { insertIds } from './event-ids'
import { addSums, type DailySum, readLabels } from './rollups'
import { addEvent, type Counts, createCounts } from './totals'

/** The provider and model of calls of which only the number is known. */
const UNKNOWN = '(unknown)'

/**
 * The group's average event. All of the group's events have the same rates, so its cost times their count is theirs.
 */
function toMeanEvent({ sum, count, ping, from }: DroppedGroup): TelemetryEvent {
  const mean = sum
    ? mapAmounts(sum, (amount) => amount / count)
    : { provider: UNKNOWN, model: UNKNOWN, memoized: false, usage: null }
  return { ...mean, ping, timestamp: from, event_id: '', blocks: [], fingerprint: null, manifest_version: null }
}

function countGroup({ sum, count, ping }: DroppedGroup, mean: TelemetryEvent): Counts {
  if (!sum) return { ...createCounts(), [ping ? 'lost_pings' : 'lost_calls']: count }
  const counts = addEvent(createCounts(), mean)
  for (const name of COUNTERS) {
    const total = counts[name] * count
    counts[name] = /_(usd|ms)$/.test(name) ? total : Math.round(total)
  }
  return { ...counts, folded_calls: counts.calls }
}

function toDailySum(group: DroppedGroup, now: number): DailySum {
  // As with an event, a time in the future counts as now.
  const readTime = (text: string) => (Date.parse(text) <= now + DAY_MS ? Date.parse(text) : now)
  const [from, to] = [readTime(group.from), readTime(group.to)]
  const mean = toMeanEvent({ ...group, from: toIsoTime(from) })
  const span = { dropped_from: from, dropped_to: Math.max(from, to) }
  return { day: toUtcDay(from), labels: readLabels(mean), counts: countGroup(group, mean), span }
}

/** Stores the record unless its id has been seen before. Resolves to whether it was new. */
async function store(tx: AccountScope, event_id: string, sums: DailySum[]): Promise<boolean> {
  const account = await readAccount(tx)
  const claimed = await insertIds(tx, [event_id], Number(account.events_accepted))
  if (claimed.size === 0) return false
  await addSums(tx, sums)
  const calls_folded = sums.reduce((all, { counts }) => all + counts.folded_calls, Number(account.calls_folded))
  await updateAccount(tx, { calls_folded })
  return true
}

/** Adds the loss record at `index` of a batch to the totals, and its outcome to `result`. */
export async function ingestLosses(scope: AccountScope, input: unknown, index: number, result: IngestResult) {
  const checked = checkLossRecord(input)
  if ('reason' in checked) return void result.rejected.push({ index, reason: checked.reason })
  const { event_id, dropped } = checked.record
  await loadPricesFor(dropped.map(toMeanEvent))
  const sums = dropped.map((group) => toDailySum(group, scope.now()))
  if (await write(scope, (tx) => store(tx, event_id, sums))) result.accepted++
  else result.duplicates++
}
