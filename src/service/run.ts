import { loadPricesFor, pricing } from '../billing/event-prices'
import { optimize } from '../learning'
import type { TelemetryEvent } from '../protocol/event'
import type { Insights } from '../protocol/insights'
import type { CacheManifest } from '../protocol/manifest'
import type { OptimizationOutcome } from '../protocol/optimization'
import { parseManifest } from '../protocol/schemas'
import type { ModelRow } from '../storage/service/tables'
import { toIsoTime } from '../util/time'
import { createPacer } from '../util/waiting'
import { describeError } from '../util/warnings'
import { type AccountScope, updateModel } from './account'
import { saveInsights } from './insights'
import { addVersion, newestVersion, publish, readManifest } from './manifests'
import { addToRollups, type TimedEvent } from './rollups'
import { addResult, endLease } from './run-state'
import { type Simulated, sumSimulated } from './usual-rule'
import { readWindow, WINDOW_MS } from './window'

/** Each rollup binds a value for every column, and a statement can bind only so many. */
const ROWS_PER_STATEMENT = 200

export interface RunOptions {
  /** Replaces the optimizer, which is a generator that yields wherever it may be paused. */
  optimize?: typeof optimize
  onError(error: unknown): void
  /** Abandons a run at its next pause. The run stays due. */
  signal?: AbortSignal
}

interface Learned {
  manifest: CacheManifest
  outcome: OptimizationOutcome
  insights: Insights | undefined
  /** The calls that no earlier run has simulated. */
  simulated: Simulated[]
  eventsRead: number
}

/** An advisor's tokens, or a compaction's, say nothing about the size or the caching of the prompt that was sent. */
function keepOwnPrompt(event: TelemetryEvent): TelemetryEvent {
  const [own, other] = event.charges ?? []
  return own && other && event.usage ? { ...event, usage: own.usage, charges: [own] } : event
}

async function learn({ db }: AccountScope, row: ModelRow, options: RunOptions): Promise<Learned | undefined> {
  const { signal } = options
  const now = Number(row.leased_at)
  const window: (TimedEvent & { seq: number })[] = []
  for await (const page of readWindow(db, row, now - WINDOW_MS)) {
    signal?.throwIfAborted()
    for (const { event, at, seq } of page) window.push({ event: keepOwnPrompt(event), at, seq })
  }
  if (window.length === 0) return undefined

  const pace = createPacer('awaited')
  const events = window.sort((a, b) => a.at - b.at).map(({ event }) => event)
  await loadPricesFor(events.slice(-100))
  // Learning must go on while a manifest is pinned, so it starts from the newest one.
  const current = await readManifest(db, row, row.newest_version)
  const { provider, model } = row
  const input = { provider, model, events, current, now, pricing, sampleRate: 2 ** -row.halvings }
  const steps = (options.optimize ?? optimize)(input)
  let step = steps.next()
  while (!step.done) {
    await pace()
    signal?.throwIfAborted()
    step = steps.next()
  }
  const manifest = addVersion(step.value.manifest)
  // Every client would refuse an invalid manifest, so the last good one stays instead.
  parseManifest(manifest)
  const { outcome, insights, usualShares = new Map() } = step.value
  const unsimulated = window.filter(({ seq }) => seq >= Number(row.learned_seq))
  const simulated = await sumSimulated(unsimulated, usualShares)
  return { manifest, outcome, insights, simulated, eventsRead: window.length }
}

async function recordSuccess(tx: AccountScope, row: ModelRow, leased: ModelRow, learned: Learned | undefined) {
  const now = tx.now()
  const run = row.runs + 1
  await updateModel(tx.db, row, {
    runs: learned ? run : row.runs,
    learned_seq: leased.next_seq,
    learned_events: learned?.eventsRead ?? 0,
    last_run_at: now,
    nominable: row.nominable - leased.nominable,
    failures: 0,
    last_error: null,
  })
  if (!learned) return false

  if (learned.insights) await saveInsights(tx, row, learned.insights)
  for (let start = 0; start < learned.simulated.length; start += ROWS_PER_STATEMENT) {
    await addToRollups(tx, learned.simulated.slice(start, start + ROWS_PER_STATEMENT))
  }
  const { manifest_version } = learned.manifest
  const published = manifest_version !== newestVersion(row)
  if (published) await publish(tx, row, learned.manifest, run)
  const times = { started_at: toIsoTime(leased.leased_at), finished_at: toIsoTime(now) }
  await addResult(tx.db, row, run, { ...learned.outcome, ...times, manifest_version, published })
  return published && row.pinned_version === null
}

function recordFailure(tx: AccountScope, row: ModelRow, error: unknown) {
  const last_error = describeError(error).slice(0, 500)
  return updateModel(tx.db, row, { failures: row.failures + 1, last_error, last_run_at: tx.now() })
}

/** Runs the optimizer on a leased model and ends the lease. Resolves to whether the manifest in force changed. */
export async function runLeased(scope: AccountScope, leased: ModelRow, options: RunOptions): Promise<boolean> {
  try {
    const learned = await learn(scope, leased, options)
    return (await endLease(scope, leased, (tx, row) => recordSuccess(tx, row, leased, learned))) ?? false
  } catch (error) {
    if (options.signal?.aborted) {
      await endLease(scope, leased)
    } else {
      await endLease(scope, leased, (tx, row) => recordFailure(tx, row, error))
      options.onError(error)
    }
    return false
  }
}
