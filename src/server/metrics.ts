import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import { BadRequestError } from '../core/protocol/errors'
import type { IngestResult } from '../core/protocol/management'
import { RUN_OUTCOMES, type RunOutcome } from '../service/run'

/** The same as for an admin key, since the token can be guessed at the same rate. */
const MIN_TOKEN_LENGTH = 32
/** From a worker that sends every second to a backlog that has waited out a day's outage. */
const LAG_SECONDS = [1, 2.5, 5, 15, 60, 300, 1800, 10_800, 86_400]
const WORK_SECONDS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60]

export function checkMetricsToken(given: string | undefined): string | undefined {
  const token = given?.trim()
  if (token && token.length < MIN_TOKEN_LENGTH) {
    throw new BadRequestError(`The metrics token must have ${MIN_TOKEN_LENGTH} characters or more`)
  }
  return token || undefined
}

/** A registry, and the options for metrics in it whose names begin with `prefix`. */
export function createRegistry(prefix: string) {
  // The application that mounts the server may use the library's global registry for itself.
  const registry = new Registry()
  const named = (name: string, help: string, ...labelNames: string[]) => ({
    name: `${prefix}_${name}`,
    help,
    labelNames,
    registers: [registry],
  })
  const timed = (name: string, help: string, buckets: number[], ...labelNames: string[]) =>
    new Histogram({ ...named(name, help, ...labelNames), buckets })
  return { registry, named, timed }
}

export type Metrics = ReturnType<typeof createMetrics>

/** One replica's figures, over all accounts. Every label's values are fixed in the code, so no client can add one. */
export function createMetrics() {
  const { registry, named, timed } = createRegistry('garner')

  const events = new Counter(named('events_total', 'Events in the batches that were answered.', 'outcome'))
  const lag = timed('ingest_lag_seconds', "Age of a batch's first event when it is stored.", LAG_SECONDS)
  const requests = new Counter(named('requests_total', 'Requests answered.', 'route', 'status'))
  const durations = timed('request_duration_seconds', 'Time taken to answer.', WORK_SECONDS, 'route')
  const refusals = new Counter(named('refusals_total', 'Requests refused with a 4xx status.', 'code'))
  const runs = new Counter(named('optimizer_runs_total', 'Optimizer runs that have ended.', 'outcome'))
  const runDurations = timed('optimizer_run_duration_seconds', 'Time taken by an optimizer run.', WORK_SECONDS)
  const pending = new Gauge(named('optimizer_pending_events', 'Stored events that no run has read, on all replicas.'))
  const raised = new Counter(named('alerts_total', 'Alerts that this replica has raised.'))
  const standing = new Gauge(named('alerts_standing', 'Call sites whose hit rate has collapsed, on all replicas.'))
  const databaseUp = new Gauge(named('database_up', 'Whether the database answered this scrape in time.'))

  function countEvents({ accepted, duplicates, rejected }: IngestResult) {
    events.inc({ outcome: 'accepted' }, accepted)
    events.inc({ outcome: 'duplicate' }, duplicates)
    events.inc({ outcome: 'rejected' }, rejected.length)
  }
  // Start each series at 0, because Prometheus's `rate()` misses the first increase of a series that is new.
  countEvents({ accepted: 0, duplicates: 0, rejected: [] })
  for (const outcome of RUN_OUTCOMES) runs.inc({ outcome }, 0)

  return {
    countBatch(result: IngestResult, lagMs: number | undefined) {
      countEvents(result)
      if (lagMs !== undefined) lag.observe(Math.max(0, lagMs) / 1000)
    },
    countRequest(route: string, status: number, ms: number) {
      requests.inc({ route, status })
      durations.observe({ route }, ms / 1000)
    },
    countRefusal: (code: string) => refusals.inc({ code }),
    countAlert: () => raised.inc(),
    countRun(outcome: RunOutcome, ms: number) {
      runs.inc({ outcome })
      runDurations.observe(ms / 1000)
    },
    /** `stored` is undefined when the database did not answer. */
    async render(stored: { pendingEvents: number; alerts: number } | undefined): Promise<Response> {
      databaseUp.set(stored ? 1 : 0)
      if (stored) {
        pending.set(stored.pendingEvents)
        standing.set(stored.alerts)
      } else for (const gauge of [pending, standing]) gauge.remove()
      return new Response(await registry.metrics(), { headers: { 'content-type': registry.contentType } })
    },
  }
}
