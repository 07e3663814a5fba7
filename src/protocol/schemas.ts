import {
  array,
  type BaseIssue,
  boolean,
  check,
  custom,
  finite,
  type GenericSchema,
  getDotPath,
  integer,
  maxEntries,
  maxLength,
  maxValue,
  minLength,
  minValue,
  nullable,
  nullish,
  number,
  object,
  optional,
  picklist,
  pipe,
  record,
  safeParse,
  string,
  transform,
  tuple,
  union,
} from 'valibot'
import { UnprocessableEntityError } from './errors'
import { EVENT_FORMAT, type TelemetryEvent, type TracePiece, type TraceSpan, YEAR_10000_MS } from './event'
import { type CacheManifest, MANIFEST_FORMAT } from './manifest'

const MAX_SPANS = 1024
const MAX_BLOCKS = 1024
const MAX_CHARGES = 128
const MAX_TAGS = 64
const MAX_LIST = 20_000

const real = pipe(number(), finite())
const upTo = (most: number) => pipe(number(), minValue(0), maxValue(most))
const amount = upTo(Number.MAX_SAFE_INTEGER)
const tokenCount = pipe(number(), integer(), minValue(0), maxValue(1e10))
const price = upTo(1e6)
const text = (most: number) => pipe(string(), maxLength(most))
const list = <T extends GenericSchema>(item: T, most: number) => pipe(array(item), maxLength(most))
/** Text that becomes a database key. PostgreSQL refuses NUL, and neither database keeps a lone surrogate. */
const key = (most: number) =>
  pipe(
    string(),
    minLength(1),
    maxLength(most),
    check((value) => !/[\p{Cc}\p{Cs}]/u.test(value), 'Holds a control character'),
  )

const formatUpTo = (newest: number) =>
  optional(
    pipe(
      number(),
      integer(),
      minValue(1),
      maxValue(
        newest,
        (issue) => `Format ${issue.received} is newer than this release reads (${newest}); upgrade garner-llm`,
      ),
    ),
  )

const manifestSchema = object({
  format_version: formatUpTo(MANIFEST_FORMAT),
  provider: optional(text(64)),
  model: optional(text(512)),
  manifest_version: text(256),
  manifest_token: nullish(text(4096), ''),
  cache_train: list(
    object({
      hash: text(128),
      tokens: amount,
      priority: real,
      position: amount,
      prefix: optional(real),
      uses: optional(amount),
      forks: optional(amount),
    }),
    MAX_LIST,
  ),
  memoization: object({
    enabled: boolean(),
    max_ttl_seconds: amount,
    candidates: list(
      object({
        fingerprint: text(128),
        ttl_seconds: amount,
        block_hashes: list(text(128), MAX_BLOCKS),
        estimated_savings_per_hit: nullable(real),
        max_response_tokens: amount,
      }),
      MAX_LIST,
    ),
  }),
  policy: optional(
    object({
      mode: picklist(['learned', 'usual']),
      token_scale: pipe(
        real,
        check((scale) => scale > 0, 'Must be above 0'),
      ),
      adjustments: pipe(record(text(512), tuple([real, real])), maxEntries(MAX_LIST)),
      cuts: list(real, MAX_LIST),
      sorted_tool_sets: list(real, MAX_LIST),
      block_ranks: list(tuple([real, real]), MAX_LIST),
      thoughts: optional(
        pipe(
          record(
            text(128),
            object({
              free_until: optional(real),
              returned_at: optional(real),
              dropped_at: optional(real),
              stopped_at: optional(real),
            }),
          ),
          maxEntries(MAX_LIST),
        ),
      ),
      no_writes_until: optional(real),
      no_long_writes_until: optional(real),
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
const timestamp = pipe(
  union([string(), number()], NOT_A_TIME),
  transform(parseTime),
  check((ms) => ms >= 0 && ms < YEAR_10000_MS, NOT_A_TIME),
  transform((ms) => new Date(ms).toISOString()),
)

/** Checked in a plain loop: an event holds hundreds of these numbers, and a schema for each would dominate ingest. */
function rowsOfNumbers<Row extends number[]>(name: string, width: number) {
  const isRow = (row: unknown) => Array.isArray(row) && row.length >= width && row.every(Number.isFinite)
  return pipe(
    custom<Row[]>(
      (value) => Array.isArray(value) && value.length <= MAX_SPANS && value.every(isRow),
      `Expected at most ${MAX_SPANS} ${name} of ${width} numbers`,
    ),
    transform((all) => all.map((row) => (row.length === width ? row : (row.slice(0, width) as Row)))),
  )
}

const tier = object({ seconds: upTo(1e9), price })

const trace = object({
  rules: object({
    caching: picklist(['markers', 'breakpoints', 'automatic', 'none']),
    minTokens: amount,
    readPrice: price,
    short: tier,
    long: optional(tier),
  }),
  site: text(128),
  shape: text(128),
  thread: amount,
  depth: amount,
  after_tool: boolean(),
  heads_recur: optional(boolean()),
  rewritable: boolean(),
  free_markers: real,
  spans: rowsOfNumbers<TraceSpan>('spans', 8),
  pieces: optional(rowsOfNumbers<TracePiece>('pieces', 4)),
  tools: optional(object({ set: real, order: real, sorted: boolean() })),
  system: optional(
    object({ blocks: list(tuple([real, amount]), MAX_BLOCKS), moved: boolean(), movable: optional(boolean()) }),
  ),
  expected: optional(object({ read: real, write: real, after_pause: boolean() })),
})

const usage = pipe(
  object({
    input_tokens: tokenCount,
    output_tokens: tokenCount,
    cache_read_tokens: optional(tokenCount, 0),
    cache_write_tokens: optional(tokenCount, 0),
    cache_write_long_tokens: optional(tokenCount, 0),
  }),
  check(
    (counts) => counts.cache_write_long_tokens <= counts.cache_write_tokens,
    'cache_write_long_tokens exceeds cache_write_tokens',
  ),
)

const prices = object({
  input: price,
  output: price,
  cacheRead: optional(price),
  cacheWrite: optional(price),
  cacheWriteLong: optional(price),
})

const charge = object({
  model: key(512),
  usage,
  factor: nullish(upTo(1000)),
  prices: optional(prices),
  media: optional(
    object({
      audio_input: optional(tokenCount),
      audio_cache_read: optional(tokenCount),
      audio_output: optional(tokenCount),
      image_output: optional(tokenCount),
      video_output: optional(tokenCount),
    }),
  ),
  stated_usd: optional(upTo(1e9)),
})

export const eventSchema = object({
  format_version: formatUpTo(EVENT_FORMAT),
  event_id: key(128),
  timestamp,
  provider: key(64),
  model: key(512),
  blocks: list(object({ hash: text(128), tokens: amount, position: amount, cached: boolean() }), MAX_BLOCKS),
  fingerprint: nullish(text(128), null),
  memoized: boolean(),
  manifest_version: nullish(text(256), null),
  usage: nullish(usage, null),
  tags: optional(pipe(record(text(256), text(1024)), maxEntries(MAX_TAGS))),
  latency_ms: optional(real),
  failed: optional(boolean()),
  cache_fees_usd: optional(upTo(1e9)),
  partial: optional(boolean()),
  hits: optional(pipe(number(), integer(), minValue(1), maxValue(1e9))),
  charges: optional(pipe(list(charge, MAX_CHARGES), minLength(1))),
  prices: optional(prices),
  trace: optional(trace),
  thoughts: optional(
    object({ site: text(128), carried: boolean(), dropped: optional(boolean()), urgent: optional(boolean()) }),
  ),
  memo: optional(
    object({
      sampling: picklist(['greedy', 'default', 'deliberate']),
      answer: nullable(text(128)),
      repeats: amount,
      calls_tools: optional(boolean()),
      links_out: optional(boolean()),
      active: optional(boolean()),
    }),
  ),
  site: optional(text(128)),
  avoided: optional(object({ usage, cost_usd: nullable(upTo(1e9)) })),
})

/** Names the field and the fault, but never repeats the value, which could be anything. */
function describeIssue(issue: BaseIssue<unknown>): string {
  const fault = issue.message.replace(/^Invalid key: .*/s, 'Missing').replace(/ but received .*/s, '')
  const path = getDotPath(issue)?.slice(0, 100)
  return path ? `${path}: ${fault}` : fault
}

/** A checked copy without unknown fields. `provider` and `model` stand in where the manifest names none. */
export function parseManifest(input: unknown, provider = '', model = ''): CacheManifest {
  const result = safeParse(manifestSchema, input, { abortEarly: true })
  if (!result.success) throw new UnprocessableEntityError(`Invalid manifest: ${describeIssue(result.issues[0])}`)
  return { ...result.output, provider: result.output.provider ?? provider, model: result.output.model ?? model }
}

/** A checked copy without unknown fields, its time in UTC, or the reason why there is none. */
export function checkEvent(input: unknown): { event: TelemetryEvent } | { reason: string } {
  const result = safeParse(eventSchema, input, { abortEarly: true })
  return result.success ? { event: result.output } : { reason: describeIssue(result.issues[0]) }
}
