import * as v from 'valibot'
import { type LossRecord, MAX_GROUPS } from './losses'
import { charge, describeIssue, eventSchema, list, upTo, usageOf } from './schemas'

const { entries } = eventSchema

/** A thousand times what one event may hold, and still far from overflowing a database's counter. */
const summed = upTo(1e13)
const usage = usageOf(summed)

const sum = v.object({
  ...v.pick(eventSchema, ['provider', 'model', 'site', 'tags', 'memoized', 'failed', 'partial', 'prices']).entries,
  usage: v.nullish(usage, null),
  charges: v.optional(v.pipe(list(v.object({ ...charge.entries, usage }), 128), v.minLength(1))),
  avoided: v.optional(v.object({ usage, cost_usd: v.nullable(upTo(1e9)) })),
  observed: v.optional(v.object({ usage: v.optional(usage) })),
  held_ms: entries.held_ms,
  kept_warm_tokens: v.optional(summed),
  cache_fees_usd: entries.cache_fees_usd,
})

const lossRecordSchema = v.object({
  format_version: entries.format_version,
  event_id: entries.event_id,
  dropped: list(
    v.object({
      count: v.pipe(upTo(1e12), v.integer(), v.minValue(1)),
      ping: entries.ping,
      from: entries.timestamp,
      to: entries.timestamp,
      // If one group's sum is invalid, only that sum is discarded. Its count and the other groups are kept.
      sum: v.fallback(v.optional(sum), undefined),
    }),
    MAX_GROUPS,
  ),
})

/** Validates a loss record. Returns a copy without unknown fields, or the reason for refusing it. */
export function checkLossRecord(input: unknown): { record: LossRecord } | { reason: string } {
  const result = v.safeParse(lossRecordSchema, input, { abortEarly: true })
  return result.success ? { record: result.output } : { reason: describeIssue(result.issues[0]) }
}
