import { waitAtMost } from '../../core/util/waiting'
import type { CircuitBreakers } from './circuit-breaker'
import { Routine } from './routine'

/** Under steady traffic, each routine sends at most one request in this time, unless events pile up. */
const REQUEST_GAP_MS = 1000
/** This many events are sent at once. It is well under a full batch, so that those that arrive meanwhile fit in too. */
const SEND_AT_EVENTS = 200
/** A backlog should start to drain within 15 seconds of the server's return, with time left for a request that hangs. */
const LONGEST_SEND_BACKOFF_MS = 8000

type Step = () => Promise<void>

export interface Work {
  send: Step
  refresh: Step
  /** The time until a manifest is due. */
  restMs(): number
  onError(error: unknown): void
}

/** When the background work runs. */
export interface Schedule {
  routines: Routine[]
  /** `count` events were recorded since the last sending began. */
  onStored(count: number): void
  onNewModel(): void
  /** Does the work that is due, for at most `timeoutMs`. It skips work whose breaker is open, unless `force` is set. */
  flush(timeoutMs: number, force: boolean): Promise<void>
}

/** Runs overlap, and each step waits only for its own earlier run, so a long optimizer run does not hold up delivery. */
export function scheduleEmbedded({ send, refresh, restMs, onError }: Work, runDueWork: Step): Schedule {
  const routine = new Routine({ steps: [send, runDueWork, refresh], overlaps: true, restMs, onError })
  const wake = () => routine.wake()
  return {
    routines: [routine],
    onStored: wake,
    onNewModel: wake,
    flush: (timeoutMs) => waitAtMost(timeoutMs, routine.run()),
  }
}

/** Events and manifests back off apart, so a key that may only ingest, or only read manifests, still does that well. */
export function scheduleRemote(
  { send, refresh, restMs, onError }: Work,
  { bufferMaxSize, sendBreaker, refreshBreaker }: CircuitBreakers & { bufferMaxSize: number },
): Schedule {
  const sending = new Routine({
    steps: [send],
    overlaps: false,
    restMs: () => Infinity,
    onError,
    breaker: sendBreaker,
    longestBackoffMs: LONGEST_SEND_BACKOFF_MS,
  })
  const refreshing = new Routine({ steps: [refresh], overlaps: false, restMs, onError, breaker: refreshBreaker })
  const full = Math.min(SEND_AT_EVENTS, bufferMaxSize / 2)
  return {
    routines: [sending, refreshing],
    onStored: (count) => sending.wake(count >= full ? 0 : REQUEST_GAP_MS),
    onNewModel: () => refreshing.wake(REQUEST_GAP_MS),
    async flush(timeoutMs, force) {
      if (sendBreaker.isOpen && !force) return
      await Promise.all([
        sendBreaker.waitAtMost(timeoutMs, () => sending.run()),
        refreshBreaker.isOpen && !force ? undefined : refreshBreaker.waitAtMost(timeoutMs, () => refreshing.run()),
      ])
    },
  }
}
