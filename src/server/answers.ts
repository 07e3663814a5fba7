import * as v from 'valibot'
import { eventSchema } from '../core/protocol/schemas'
import { OPTIONS } from '../core/reports/observed'
import { SCOPES } from '../service/keys'

// The shapes of answers, for the OpenAPI description. The compiler holds each route's handler to its shape.

const text = v.string()
const count = v.number()
const figure = v.nullable(v.number())
const time = v.pipe(v.string(), v.isoTimestamp())
const named = { provider: text, model: text }

export const ok = v.object({ ok: v.boolean() })

export const error = v.object({ error: v.object({ code: text, message: text }) })

const manifest = v.object({
  ...named,
  format_version: v.optional(count),
  manifest_version: text,
  manifest_token: text,
  cache_train: v.array(v.object({ hash: text, tokens: count, priority: count, position: count })),
  memoization: v.object({
    enabled: v.boolean(),
    max_ttl_seconds: count,
    candidates: v.array(
      v.object({
        fingerprint: text,
        ttl_seconds: count,
        block_hashes: v.array(text),
        estimated_savings_per_hit: figure,
        max_response_tokens: count,
      }),
    ),
  }),
  policy: v.optional(v.object({ mode: text })),
})

const manifests = v.object({
  manifests: v.array(v.object({ ...manifest.entries, published_at: time, pinned: v.boolean() })),
})

export const acks = v.object({
  acks: v.array(v.object({ ...named, manifest_version: text, worker_id: v.nullable(text), received_at: time })),
})

export const workerErrors = v.object({
  errors: v.array(
    v.object({ kind: text, message: text, timestamp: time, sdk_version: v.nullable(text), received_at: time }),
  ),
})

const status = v.object({
  ...named,
  status: v.picklist(['idle', 'running', 'completed', 'failed']),
  last_run_at: v.nullable(time),
  error: v.nullable(text),
  pending_events: count,
  sample_rate: count,
})

const totals = {
  calls: count,
  memoized_calls: count,
  failed_calls: count,
  partial_calls: v.optional(count),
  calls_without_usage: count,
  calls_without_price: count,
  usage: eventSchema.entries.usage,
  cache_hit_rate: figure,
  cost_usd: figure,
  cost_without_caching_usd: figure,
  savings_usd: figure,
  cost_with_usual_rule_usd: figure,
  avoided_cost_usd: figure,
  pings: v.optional(
    v.object({
      sent: count,
      failed: count,
      without_cost: count,
      cost_usd: figure,
      kept_warm_tokens: count,
      estimated_savings_usd: figure,
    }),
  ),
  holds: v.optional(v.object({ calls: count, total_ms: count })),
  dropped: v.optional(v.object({ folded_calls: count, lost_calls: count, lost_pings: count, from: time, to: time })),
  observed: v.optional(
    v.object({
      calls: count,
      calls_without_cost: count,
      cost_usd: figure,
      simulated_cost_usd: figure,
      simulated_savings_usd: figure,
    }),
  ),
}

const range = v.optional(v.pipe(v.array(count), v.length(2)))

const optionSaving = v.object({
  option: v.picklist(OPTIONS),
  call_sites: count,
  simulated_observed_usd: v.optional(figure),
  simulated_monthly_usd: figure,
  simulated_monthly_range_usd: range,
})

const atCallSite = { ...named, site: text, site_name: v.optional(text), tags: v.record(text, text), calls: count }

const segment = v.object({
  part: text,
  place: text,
  tokens: count,
  state: v.picklist(['cached', 'stable', 'changing']),
  marker: v.optional(v.object({ ttl_seconds: count, by: v.picklist(['garner', 'caller']) })),
})

const key = { id: text, name: text, scopes: v.array(v.picklist(SCOPES)) }

export const publicKey = v.object({ public_key: text })

const optimizationResult = v.object({
  decision: text,
  events_analyzed: count,
  simulated: v.nullable(v.object({ usual: count, current: count, candidate: count })),
  repeats: v.array(
    v.object({ site: text, tags: v.record(text, text), reason: text, calls: count, savings_usd: figure }),
  ),
  started_at: time,
  finished_at: time,
  manifest_version: text,
  published: v.boolean(),
})

const finding = v.object({
  ...atCallSite,
  code: text,
  severity: v.picklist(['warning', 'info']),
  place: text,
  message: text,
  advice: text,
  observed_usd: figure,
  observed_hours: count,
  monthly_usd: figure,
  monthly_range_usd: range,
  last_seen: v.optional(time),
})

const alerts = v.array(v.object({ ...finding.entries, since: time, hit_rate_before: count, hit_rate_after: count }))

export const ingestResult = v.object({
  accepted: count,
  duplicates: count,
  rejected: v.array(v.object({ index: count, reason: text })),
  alerts: v.optional(alerts),
})

/** The answer of each management call, by the call's group and name. */
export const MANAGEMENT = {
  manifest: { get: manifest, listAll: manifests, getHistory: manifests, pin: ok, unpin: ok },
  optimization: { trigger: status, getStatus: status, getResults: v.object({ results: v.array(optimizationResult) }) },
  telemetry: {
    getSummary: v.object({
      days: count,
      since: time,
      ...totals,
      option_savings: v.optional(v.array(optionSaving)),
    }),
    getCostBreakdown: v.object({
      cost_breakdown: v.array(v.object({ date: text, ...named, site: text, tags: v.record(text, text), ...totals })),
    }),
    getBlockFrequencies: v.object({
      blocks: v.array(v.object({ ...named, hash: text, tokens: count, count, cached_count: count })),
    }),
    getFindings: v.object({ findings: v.array(finding) }),
    getAlerts: v.object({ alerts }),
    getCallSites: v.object({
      sites: v.array(v.object({ ...atCallSite, last_call_at: time, segments: v.array(segment) })),
    }),
  },
  account: {
    get: v.object({ id: text, name: text, created_at: time, api_key: v.object(key) }),
    getUsage: v.object({ calls: count, stored_events: count, models: count }),
    listApiKeys: v.object({
      api_keys: v.array(v.object({ ...key, created_at: time, revoked_at: v.nullable(time) })),
    }),
    createApiKey: v.object({ id: text, key: text }),
    revokeApiKey: ok,
  },
}
