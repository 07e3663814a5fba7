// Watches and alerts are notes (worker-notes.ts), so that they need no schema which an earlier release would refuse.
// A note's `seq` is the time at which it expires.

import type { Alert } from '../core/protocol/alerts'
import type { TelemetryEvent } from '../core/protocol/event'
import { attempt } from '../core/util/guard'
import { sha256 } from '../core/util/sha256'
import { DAY_MS, HOUR_MS } from '../core/util/time'
import { diagnoseJump } from '../learning/alerts/diagnose'
import { readSiteCall, type SiteWatch, UNTAGGED, type Watches, watchSite } from '../learning/alerts/sites'
import { hasBaseline, type Jump } from '../learning/alerts/watch'
import { costliestFirst } from '../learning/findings'
import { pricing } from '../vendors/billing/event-prices'
import { type AccountScope, filterByModel, readModel } from './account'
import type { Db, ModelKey } from './database/tables'
import { readDailyCalls, readInsights } from './insights'
import { readManifest } from './manifests'
import type { TimedEvent } from './rollups'
import { selectEventSeqs, WINDOW_MS } from './window'
import { deleteNotes, deleteNotesUpTo, putNotes, selectNotes, trimNotes } from './worker-notes'

/** A new format of `SiteWatch` takes a new kind, so that each release reads only its own. */
const WATCH = 'watch 1'
/** An alert stops standing this long after its last dear call. If the fault comes back, it stands again untold. */
const QUIET_MS = 6 * HOUR_MS
/** A new untagged site is compared with this many others. */
const LOOKALIKES = 100
/** A diagnosis runs inside the ingest's transaction, so it reads few events. */
const CONTEXT_EVENTS = 120

/** Sites with a baseline expire later, so a flood of sites with one call each can't push them out. */
const findExpiry = (watch: SiteWatch) => watch.lastCallAt + (hasBaseline(watch) ? WINDOW_MS : DAY_MS)

const toPrefix = ({ provider, model }: ModelKey) => `${sha256(JSON.stringify([provider, model])).slice(0, 16)} `

async function loadWatches(tx: AccountScope, prefix: string, keys: string[]): Promise<Watches> {
  const watches: Watches = new Map()
  const notes = selectNotes(tx, WATCH).select(['subject', 'body']).where('seq', '>', tx.now())
  async function load(query: typeof notes) {
    for (const { subject, body } of await query.execute()) watches.set(subject.slice(prefix.length), JSON.parse(body))
  }
  async function loadMissing(wanted: (string | undefined)[]) {
    const missing = [...new Set(wanted)].flatMap((key) => (key && !watches.has(key) ? prefix + key : []))
    if (missing.length > 0) await load(notes.where('subject', 'in', missing))
  }
  await loadMissing(keys)
  if (keys.some((key) => key.startsWith(UNTAGGED) && !watches.has(key))) {
    await load(notes.where('subject', 'like', `${prefix}${UNTAGGED}%`).limit(LOOKALIKES))
  }
  await loadMissing(Array.from(watches.values(), ({ parent }) => parent))
  return watches
}

async function diagnose(tx: AccountScope, key: ModelKey, jump: Jump) {
  const now = Date.parse((jump.events.at(-1) as TelemetryEvent).timestamp)
  const latest = selectEventSeqs(tx.db, key).select('body').where('called_at', '<=', now).orderBy('seq', 'desc')
  const events = (await latest.limit(CONTEXT_EVENTS).execute()).reverse().map(({ body }) => JSON.parse(body))
  const current = await readManifest(tx.db, key, (await readModel(tx.db, key))?.newest_version ?? null)
  const dailyCalls = await readDailyCalls(tx, key, now)
  const steps = diagnoseJump(jump, { ...key, events, current, now, pricing, dailyCalls, sampleRate: 1 })
  // A batch that failed here would be sent again for ever, so an odd event costs only the alert.
  return attempt(() => {
    let step = steps.next()
    while (!step.done) step = steps.next()
    return step.value
  })
}

/** Passes one model's new events to their sites' watches, and gives the alerts that they raise. */
export async function watchEvents(tx: AccountScope, key: ModelKey, events: TimedEvent[]): Promise<Alert[]> {
  const calls = events.flatMap(({ event, at }) => readSiteCall(event, at) ?? []).sort((a, b) => a.at - b.at)
  if (calls.length === 0) return []
  const prefix = toPrefix(key)
  const wanted = calls.flatMap((call) => (call.pool ? [call.key, call.pool] : call.key))
  const watches = await loadWatches(tx, prefix, wanted)
  const known = watches.size
  const stood = new Set([...watches].flatMap(([name, { collapse }]) => (collapse ? name : [])))
  const changed = new Set<string>()
  const raised: Alert[] = []
  for (const call of calls) {
    const { keys, alert } = await watchSite(watches, call, (jump) => diagnose(tx, key, jump))
    for (const name of keys) changed.add(name)
    if (alert) raised.push(alert)
  }

  const rows = [...watches].filter(([name]) => changed.has(name))
  const toNote = (name: string, seq: number, body: object) => ({ subject: prefix + name, seq, body })
  const notes = rows.map(([name, watch]) => toNote(name, findExpiry(watch), watch))
  const alerts = rows.flatMap(([name, { collapse }]) =>
    collapse ? toNote(name, collapse.lastDearAt + QUIET_MS, collapse.alert) : [],
  )
  const recovered = rows.flatMap(([name, { collapse }]) => (stood.has(name) && !collapse ? prefix + name : []))
  await putNotes(tx, WATCH, notes)
  await putNotes(tx, 'alert', alerts)
  await deleteNotes(tx, 'alert', recovered)
  if (watches.size > known) await trimNotes(tx, WATCH)
  if (raised.length > 0) await trimNotes(tx, 'alert')
  return raised
}

/** Watches and alerts hold tags and whole events, which must not outlast the window. */
export async function deleteExpiredWatches(tx: AccountScope): Promise<void> {
  await deleteNotesUpTo(tx, WATCH, tx.now())
  await deleteNotesUpTo(tx, 'alert', tx.now())
}

/** Lists the alerts that stand. One is priced on its first few calls, so a later finding of its fault reprices it. */
export async function readAlerts(scope: AccountScope, provider?: string, model?: string): Promise<Alert[]> {
  const rows = await selectNotes(scope, 'alert').select('body').where('seq', '>', scope.now()).execute()
  const standing = rows.map(({ body }) => JSON.parse(body) as Alert)
  if (standing.length === 0) return []
  const { findings } = await readInsights(scope, provider, model)
  const alerts = filterByModel(standing, provider, model).map((alert) => {
    const later = filterByModel(findings, alert.provider, alert.model).find(
      ({ site, code, severity, calls }) =>
        site === alert.site && code === alert.code && severity === 'warning' && calls > alert.calls,
    )
    const { since, last_seen, hit_rate_before, hit_rate_after } = alert
    return { ...(later ?? alert), since, last_seen, hit_rate_before, hit_rate_after }
  })
  return alerts.sort(costliestFirst)
}

/** Counts the alerts that stand, over every account. */
export async function countAlerts(db: Db, now: number): Promise<number> {
  const { count } = await db
    .selectFrom('service_worker_notes')
    .select(db.fn.countAll().as('count'))
    .where('kind', '=', 'alert')
    .where('seq', '>', now)
    .executeTakeFirstOrThrow()
  return Number(count)
}
