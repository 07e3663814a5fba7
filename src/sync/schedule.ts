import { Routine } from './routine'

/** Under steady traffic, a server hears from each routine this often at most, unless events pile up. */
const REQUEST_GAP_MS = 1000
/** Well under what a batch may hold, so that the events that come meanwhile need no request of their own. */
const SEND_AT_EVENTS = 200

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
}

/** Runs overlap, and each step waits only for its own earlier run, so a long optimizer run does not hold up delivery. */
export function scheduleEmbedded({ send, refresh, restMs, onError }: Work, runDueWork: Step): Schedule {
  const routine = new Routine({ steps: [send, runDueWork, refresh], overlaps: true, restMs, onError })
  const wake = () => routine.wake()
  return { routines: [routine], onStored: wake, onNewModel: wake }
}

/** Events and manifests back off apart, so a key that may only ingest, or only read manifests, still does that well. */
export function scheduleRemote({ send, refresh, restMs, onError }: Work, bufferMaxSize: number): Schedule {
  const sending = new Routine({ steps: [send], overlaps: false, restMs: () => Infinity, onError })
  const refreshing = new Routine({ steps: [refresh], overlaps: false, restMs, onError })
  const full = Math.min(SEND_AT_EVENTS, bufferMaxSize / 2)
  return {
    routines: [sending, refreshing],
    onStored: (count) => sending.wake(count >= full ? 0 : REQUEST_GAP_MS),
    onNewModel: () => refreshing.wake(REQUEST_GAP_MS),
  }
}
