import type { TelemetryEvent } from '../core/protocol/event'
import { parseManifest } from '../core/protocol/schemas'
import { toIsoTime } from '../core/util/time'
import { createPacer } from '../core/util/waiting'
import { describeError } from '../core/util/warnings'
import { findInsights, optimize } from '../learning'
import type { Steps } from '../learning/optimizer/calls'
import { WINDOW_EVENTS } from '../learning/optimizer/schedule'
import { loadPricesFor, pricing } from '../vendors/billing/event-prices'
import { type AccountScope, readModel, updateModel, write } from './account'
import type { ModelKey, ModelRow } from './database/tables'
import { deleteInsights, hasInsights, readDailyCalls, saveInsights } from './insights'
import { addVersion, newestVersion, publish, readManifest } from './manifests'
import { addToRollups, type TimedEvent } from './rollups'
import { addResult, endLease } from './run-state'
import { createPartSharer } from './shared-parts'
import { sumSimulated } from './usual-rule'
import { readWindow, WINDOW_MS } from './window'

/** Each rollup binds a value for every column, and a statement can bind only so many. */
const ROWS_PER_STATEMENT = 200

export const RUN_OUTCOMES = ['completed', 'failed', 'abandoned'] as const
export type RunOutcome = (typeof RUN_OUTCOMES)[number]

export interface RunOptions {
  /** Replaces the optimizer, which is a generator that yields wherever it may be paused. */
  optimize?: typeof optimize
  /** `later` leaves the run's findings to `completeInsights`. */
  findings?: 'now' | 'later'
  onError(error: unknown): void
  /** Hears how each run ended, and how long it took. */
  onRun?(outcome: RunOutcome, ms: number): void
  /** Abandons a run at its next pause. The run stays due. */
  signal?: AbortSignal
}

/**
 * Keeps only the usage of the request's own prompt. The tokens of an advisor model or of a compaction are billed with
 * the call, but say nothing about how that prompt was cached.
 */
function keepOwnPrompt(event: TelemetryEvent): TelemetryEvent {
  const [own, other] = event.charges ?? []
  return own && other && event.usage ? { ...event, usage: own.usage, charges: [own] } : event
}

/**
 * Reads the events that were stored when `row` was read. `input` is for the optimizer, and `window` keeps their `seq`.
 */
async function readInput({ db }: AccountScope, row: ModelRow, now: number, signal: AbortSignal | undefined) {
  const window: (TimedEvent & { seq: number })[] = []
  const shareParts = createPartSharer()
  for await (const page of readWindow(db, row, now - WINDOW_MS)) {
    signal?.throwIfAborted()
    for (const { event, at, seq } of page) {
      shareParts(event)
      window.push({ event: keepOwnPrompt(event), at, seq })
    }
  }
  const events = window.sort((a, b) => a.at - b.at).map(({ event }) => event)
  await loadPricesFor(events.slice(-100))
  // Learning must go on while a manifest is pinned, so it starts from the newest one.
  const current = await readManifest(db, row, row.newest_version)
  const { provider, model } = row
  return { window, input: { provider, model, events, current, now, pricing, sampleRate: 2 ** -row.halvings } }
}

/** Only findings need the daily totals, and only once the window has begun to drop events. */
const readTraffic = (scope: AccountScope, row: ModelRow, now: number) =>
  Number(row.next_seq) > WINDOW_EVENTS ? readDailyCalls(scope, row, now) : undefined

async function runSteps<T>(steps: Steps<T>, signal: AbortSignal | undefined): Promise<T> {
  const pace = createPacer('awaited')
  let step = steps.next()
  while (!step.done) {
    await pace()
    signal?.throwIfAborted()
    step = steps.next()
  }
  return step.value
}

/** Lists and stores the findings of a model's latest run, if that run left them for later. */
export async function completeInsights(scope: AccountScope, key: ModelKey, signal: AbortSignal): Promise<void> {
  const row = await readModel(scope.db, key)
  if (!row || row.runs === 0 || (await hasInsights(scope, row))) return
  const ranAt = Number(row.last_run_at)
  const { input } = await readInput(scope, { ...row, next_seq: row.learned_seq }, ranAt, signal)
  const insights = await runSteps(findInsights({ ...input, dailyCalls: await readTraffic(scope, row, ranAt) }), signal)
  const isStored = await write(scope, async (tx) => {
    // If another process has completed a newer run meanwhile, these findings are stale and must not be saved as its.
    const isLatest = (await readModel(tx.db, row))?.runs === row.runs
    if (isLatest) await saveInsights(tx, row, insights, ranAt)
    return isLatest
  })
  if (!isStored) await completeInsights(scope, key, signal)
}

async function learn(scope: AccountScope, row: ModelRow, options: RunOptions) {
  const { signal, findings } = options
  const { window, input } = await readInput(scope, row, Number(row.leased_at), signal)
  if (window.length === 0) return undefined

  const dailyCalls = findings === 'later' ? undefined : await readTraffic(scope, row, input.now)
  const result = await runSteps((options.optimize ?? optimize)({ ...input, dailyCalls }, findings), signal)
  const manifest = addVersion(result.manifest)
  // Every client would refuse an invalid manifest, so the last good one stays instead.
  parseManifest(manifest)
  const { outcome, insights, usualShares = new Map() } = result
  const unsimulated = window.filter(({ seq }) => seq >= Number(row.learned_seq))
  const simulated = await sumSimulated(unsimulated, usualShares)
  const eventsRead = window.length
  return { manifest, outcome, insights: findings === 'later' ? findings : insights, simulated, eventsRead }
}

type Learned = Awaited<ReturnType<typeof learn>>

async function recordSuccess(tx: AccountScope, row: ModelRow, leased: ModelRow, learned: Learned) {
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

  if (learned.insights === 'later') await deleteInsights(tx, row)
  else if (learned.insights) await saveInsights(tx, row, learned.insights, now)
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
  const start = performance.now()
  const report = (outcome: RunOutcome) => options.onRun?.(outcome, performance.now() - start)
  try {
    const learned = await learn(scope, leased, options)
    const changed = await endLease(scope, leased, (tx, row) => recordSuccess(tx, row, leased, learned))
    report(changed === undefined ? 'abandoned' : 'completed')
    return changed ?? false
  } catch (error) {
    if (options.signal?.aborted) {
      report('abandoned')
      await endLease(scope, leased)
    } else {
      report('failed')
      await endLease(scope, leased, (tx, row) => recordFailure(tx, row, error))
      options.onError(error)
    }
    return false
  }
}
