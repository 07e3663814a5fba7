import * as v from 'valibot'
import { UnprocessableEntityError } from './errors'
import { EVENT_FORMAT, type TelemetryEvent, type TracePiece, type TraceSpan, YEAR_10000_MS } from './event'
import { type CacheManifest, MANIFEST_FORMAT } from './manifest'

const MAX_SPANS = 1024
const MAX_BLOCKS = 1024
const MAX_CHARGES = 128
const MAX_TAGS = 64
const MAX_SETTINGS = 32
const MAX_LIST = 20_000

const real = v.pipe(v.number(), v.finite())
export const upTo = (most: number) => v.pipe(v.number(), v.minValue(0), v.maxValue(most))
const amount = upTo(Number.MAX_SAFE_INTEGER)
const tokenCount = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(1e10))
const price = upTo(1e6)
const text = (most: number) => v.pipe(v.string(), v.maxLength(most))
export const list = <T extends v.GenericSchema>(item: T, most: number) => v.pipe(v.array(item), v.maxLength(most))
/** Text that becomes a database key. PostgreSQL refuses NUL, and neither database keeps a lone surrogate. */
const key = (most: number) =>
  v.pipe(
    v.string(),
    v.minLength(1),
    v.maxLength(most),
    v.check((value) => !/[\p{Cc}\p{Cs}]/u.test(value), 'Holds a control character'),
  )

const formatUpTo = (newest: number) =>
  v.optional(
    v.pipe(
      v.number(),
      v.integer(),
      v.minValue(1),
      v.maxValue(
        newest,
        (issue) => `Format ${issue.received} is newer than this release reads (${newest}); upgrade garner-llm`,
      ),
    ),
  )

const pauseRates = list(amount, 64)

const manifestSchema = v.object({
  format_version: formatUpTo(MANIFEST_FORMAT),
  provider: v.optional(text(64)),
  model: v.optional(text(512)),
  manifest_version: text(256),
  manifest_token: v.nullish(text(4096), ''),
  cache_train: list(
    v.object({
      hash: text(128),
      tokens: amount,
      priority: real,
      position: amount,
      prefix: v.optional(real),
      uses: v.optional(amount),
      forks: v.optional(amount),
    }),
    MAX_LIST,
  ),
  memoization: v.object({
    enabled: v.boolean(),
    max_ttl_seconds: amount,
    candidates: list(
      v.object({
        fingerprint: text(128),
        ttl_seconds: amount,
        block_hashes: list(text(128), MAX_BLOCKS),
        estimated_savings_per_hit: v.nullable(real),
        max_response_tokens: amount,
      }),
      MAX_LIST,
    ),
  }),
  policy: v.optional(
    v.object({
      mode: v.picklist(['learned', 'usual']),
      token_scale: v.pipe(
        real,
        v.check((scale) => scale > 0, 'Must be above 0'),
      ),
      adjustments: v.pipe(v.record(text(512), v.tuple([real, real])), v.maxEntries(MAX_LIST)),
      cuts: list(real, MAX_LIST),
      sorted_tool_sets: list(real, MAX_LIST),
      block_ranks: list(v.tuple([real, real]), MAX_LIST),
      thoughts: v.optional(
        v.pipe(
          v.record(
            text(128),
            v.object({
              discards_until: v.optional(real),
              discards_with_tools: v.optional(v.boolean()),
              rewritten_at: v.optional(real),
              free_until: v.optional(real),
              returned_at: v.optional(real),
              dropped_at: v.optional(real),
              stopped_at: v.optional(real),
              observed_at: v.optional(real),
            }),
          ),
          v.maxEntries(MAX_LIST),
        ),
      ),
      pauses: v.optional(
        v.pipe(v.record(text(512), v.object({ ends: pauseRates, hits: pauseRates })), v.maxEntries(MAX_LIST)),
      ),
      no_writes_until: v.optional(real),
      no_long_writes_until: v.optional(real),
    }),
  ),
})

/** A time with no zone is read as UTC, so that it means the same on every machine. */
function parseTime(time: string | number): number {
  if (typeof time === 'number') return time
  if (!/^\d{4}-\d\d-\d\d[T ]\d\d:\d\d/.test(time)) return Number.NaN
  return Date.parse(/(Z|[+-]\d\d:?\d\d)$/i.test(time) ? time : `${time}Z`)
}

const NOT_A_TIME = 'Expected ISO 8601 text or epoch milliseconds'
const timestamp = v.pipe(
  v.union([v.string(), v.number()], NOT_A_TIME),
  v.transform(parseTime),
  v.check((ms) => ms >= 0 && ms < YEAR_10000_MS, NOT_A_TIME),
  v.transform((ms) => new Date(ms).toISOString()),
)

/** Checked in a plain loop: an event holds hundreds of these numbers, and a schema for each would dominate ingest. */
function rowsOfNumbers<Row extends number[]>(name: string, width: number) {
  const isRow = (row: unknown) => Array.isArray(row) && row.length >= width && row.every(Number.isFinite)
  return v.pipe(
    v.custom<Row[]>(
      (value) => Array.isArray(value) && value.length <= MAX_SPANS && value.every(isRow),
      `Expected at most ${MAX_SPANS} ${name} of ${width} numbers`,
    ),
    v.transform((all) => all.map((row) => (row.length === width ? row : (row.slice(0, width) as Row)))),
  )
}

const tier = v.object({ seconds: upTo(1e9), price })

const trace = v.object({
  rules: v.object({
    caching: v.picklist(['markers', 'breakpoints', 'automatic', 'none']),
    minTokens: amount,
    readPrice: price,
    short: tier,
    long: v.optional(tier),
  }),
  site: text(128),
  shape: text(128),
  thread: amount,
  depth: amount,
  after_tool: v.boolean(),
  heads_recur: v.optional(v.boolean()),
  pings: v.optional(v.picklist(['on', 'off'])),
  awaits_tool: v.optional(v.boolean()),
  stagger: v.optional(v.boolean()),
  rewritable: v.boolean(),
  free_markers: real,
  spans: rowsOfNumbers<TraceSpan>('spans', 8),
  pieces: v.optional(rowsOfNumbers<TracePiece>('pieces', 4)),
  tools: v.optional(v.object({ set: real, order: real, sorted: v.boolean() })),
  tool_hashes: v.optional(list(real, MAX_BLOCKS)),
  settings: v.optional(v.pipe(v.record(key(64), real), v.maxEntries(MAX_SETTINGS))),
  system: v.optional(
    v.object({
      blocks: list(v.tuple([real, amount]), MAX_BLOCKS),
      moved: v.boolean(),
      movable: v.optional(v.boolean()),
    }),
  ),
  expected: v.optional(v.object({ read: real, write: real, after_pause: v.boolean() })),
})

/** `count` is the schema of each token count. */
export const usageOf = (count: v.GenericSchema<number>) =>
  v.pipe(
    v.object({
      input_tokens: count,
      output_tokens: count,
      cache_read_tokens: v.optional(count, 0),
      cache_write_tokens: v.optional(count, 0),
      cache_write_long_tokens: v.optional(count, 0),
    }),
    v.check(
      (counts) => counts.cache_write_long_tokens <= counts.cache_write_tokens,
      'cache_write_long_tokens exceeds cache_write_tokens',
    ),
  )

const usage = usageOf(tokenCount)

const prices = v.object({
  input: price,
  output: price,
  cacheRead: v.optional(price),
  cacheWrite: v.optional(price),
  cacheWriteLong: v.optional(price),
})

export const charge = v.object({
  model: key(512),
  usage,
  factor: v.nullish(upTo(1000)),
  prices: v.optional(prices),
  media: v.optional(
    v.object({
      audio_input: v.optional(tokenCount),
      audio_cache_read: v.optional(tokenCount),
      audio_output: v.optional(tokenCount),
      image_output: v.optional(tokenCount),
      video_output: v.optional(tokenCount),
    }),
  ),
  stated_usd: v.optional(upTo(1e9)),
})

export const eventSchema = v.object({
  format_version: formatUpTo(EVENT_FORMAT),
  event_id: key(128),
  timestamp,
  provider: key(64),
  model: key(512),
  blocks: list(v.object({ hash: text(128), tokens: amount, position: amount, cached: v.boolean() }), MAX_BLOCKS),
  fingerprint: v.nullish(text(128), null),
  memoized: v.boolean(),
  manifest_version: v.nullish(text(256), null),
  usage: v.nullish(usage, null),
  miss: v.optional(v.object({ reason: key(64), tokens: tokenCount })),
  tags: v.optional(v.pipe(v.record(text(256), text(1024)), v.maxEntries(MAX_TAGS))),
  latency_ms: v.optional(real),
  held_ms: v.optional(amount),
  ping: v.optional(v.boolean()),
  kept_warm_tokens: v.optional(tokenCount),
  failed: v.optional(v.boolean()),
  cache_fees_usd: v.optional(upTo(1e9)),
  partial: v.optional(v.boolean()),
  hits: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(1e9))),
  charges: v.optional(v.pipe(list(charge, MAX_CHARGES), v.minLength(1))),
  prices: v.optional(prices),
  trace: v.optional(trace),
  thoughts: v.optional(
    v.object({
      site: text(128),
      ephemeral: v.optional(v.boolean()),
      carried: v.boolean(),
      answers: v.optional(real),
      continues: v.optional(real),
      form: v.optional(v.picklist(['rewritten', 'held'])),
      dropped: v.optional(v.boolean()),
      urgent: v.optional(v.boolean()),
    }),
  ),
  memo: v.optional(
    v.object({
      sampling: v.picklist(['greedy', 'default', 'deliberate']),
      answer: v.nullable(text(128)),
      repeats: amount,
      calls_tools: v.optional(v.boolean()),
      links_out: v.optional(v.boolean()),
      active: v.optional(v.boolean()),
    }),
  ),
  site: v.optional(text(128)),
  observed: v.optional(v.object({ usage: v.optional(usage) })),
  avoided: v.optional(v.object({ usage, cost_usd: v.nullable(upTo(1e9)) })),
})

/** Names the field and the fault, but never repeats the value, which could be anything. */
export function describeIssue(issue: v.BaseIssue<unknown>): string {
  const fault = issue.message.replace(/^Invalid key: .*/s, 'Missing').replace(/ but received .*/s, '')
  const path = v.getDotPath(issue)?.slice(0, 100)
  return path ? `${path}: ${fault}` : fault
}

/** Validates a manifest, and returns a copy without unknown fields. `provider` and `model` are the defaults. */
export function parseManifest(input: unknown, provider = '', model = ''): CacheManifest {
  const result = v.safeParse(manifestSchema, input, { abortEarly: true })
  if (!result.success) throw new UnprocessableEntityError(`Invalid manifest: ${describeIssue(result.issues[0])}`)
  return { ...result.output, provider: result.output.provider ?? provider, model: result.output.model ?? model }
}

/**
 * Validates an event. Returns a copy without unknown fields and with its time in UTC, or the reason for refusing it.
 */
export function checkEvent(input: unknown): { event: TelemetryEvent } | { reason: string } {
  const result = v.safeParse(eventSchema, input, { abortEarly: true })
  return result.success ? { event: result.output } : { reason: describeIssue(result.issues[0]) }
}
