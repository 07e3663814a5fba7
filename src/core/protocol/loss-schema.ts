import * as v from 'valibot'
import { type LossRecord, MAX_GROUPS } from './losses'
import { charge, describeIssue, eventSchema, list, upTo } from './schemas'

const { entries } = eventSchema

/** A thousand times what one event may hold, and still far from overflowing a database's counter. */
const summed = upTo(1e13)

const usage = v.pipe(
  v.object({
    input_tokens: summed,
    output_tokens: summed,
    cache_read_tokens: v.optional(summed, 0),
    cache_write_tokens: v.optional(summed, 0),
    cache_write_long_tokens: v.optional(summed, 0),
  }),
  v.check((counts) => counts.cache_write_long_tokens <= counts.cache_write_tokens),
)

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
      // A sum that can't be read still leaves the number of its calls, and the other groups.
      sum: v.fallback(v.optional(sum), undefined),
    }),
    MAX_GROUPS,
  ),
})

/** A checked copy without unknown fields, or the reason why there is none. */
export function checkLossRecord(input: unknown): { record: LossRecord } | { reason: string } {
  const result = v.safeParse(lossRecordSchema, input, { abortEarly: true })
  return result.success ? { record: result.output } : { reason: describeIssue(result.issues[0]) }
}
