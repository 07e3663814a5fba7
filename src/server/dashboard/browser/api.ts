import { GarnerError } from '../../../core/protocol/errors'
import { createHttpClient, toQueryString } from '../../../core/protocol/management-calls'

const KEY_ITEM = `garner-key ${location.pathname}`
const TIMEOUT_MS = 30_000
/** The API refuses a period of 0 days, so today alone is asked for as this fraction of a day. */
const AN_INSTANT = 0.000001

/** The page lies at the root of its API, wherever that is mounted. */
const ROOT = location.origin + location.pathname.replace(/\/$/, '')

/** The local file on show. Empty on a server, whose data needs a key. */
export const LOCAL_FILE = document.body.dataset.file

export const isRefused = (error: unknown, status: number) => error instanceof GarnerError && error.status === status

export const apiKey = {
  get: () => sessionStorage.getItem(KEY_ITEM),
  set: (key: string) => sessionStorage.setItem(KEY_ITEM, key),
  forget: () => sessionStorage.removeItem(KEY_ITEM),
}

/** A header holds bytes, and an admin key may hold any character. */
const asBytes = (text: string) => String.fromCharCode(...new TextEncoder().encode(text))

/** The page only reads, so every request is a GET. */
export const api = createHttpClient(async ({ path, query }) => {
  const key = apiKey.get()
  if (!key && !LOCAL_FILE) throw new GarnerError('A key is needed', { status: 401 })
  const response = await fetch(ROOT + path + toQueryString(query), {
    headers: key ? { authorization: `Bearer ${asBytes(key)}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((cause) => {
    throw new Error('Garner does not answer. Check that it is still running', { cause })
  })
  if (response.ok) return response.json()
  const body: { error?: { message?: string } } | undefined = await response.json().catch(() => undefined)
  throw new GarnerError(body?.error?.message ?? `The server answered ${response.status}`, { status: response.status })
})

export type Overview = Awaited<ReturnType<typeof loadOverview>>

/** Loads the figures for whole UTC days, counting today. `manifests` is null when the key may not read them. */
export async function loadOverview(days: number) {
  // The API rounds the start of a period back to midnight, which adds one day.
  const period = days - 1 || AN_INSTANT
  // The summary is fetched before the rest, so that a wrong key costs one refusal and a local file is read once.
  const summary = await api.telemetry.getSummary(period)
  const [{ cost_breakdown: rows }, { findings }, { alerts }, { sites }, { manifests }] = await Promise.all([
    api.telemetry.getCostBreakdown(period),
    api.telemetry.getFindings(),
    api.telemetry.getAlerts(),
    api.telemetry.getCallSites(),
    api.manifest.listAll().catch((error) => (isRefused(error, 403) ? { manifests: null } : Promise.reject(error))),
  ])
  return { summary, rows, findings, alerts, sites, manifests }
}
