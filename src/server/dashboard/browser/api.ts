import { GarnerError } from '../../../core/protocol/errors'
import type { CallSite, Finding } from '../../../core/protocol/insights'
import type { CostBreakdownRow, ManifestRecord, TelemetrySummary } from '../../../core/protocol/management'

const KEY_ITEM = `garner-key ${location.pathname}`
const TIMEOUT_MS = 30_000
/** The API refuses a period of 0 days, so today alone is asked for as this fraction of a day. */
const AN_INSTANT = 0.000001

/** The page lies at the root of its API, wherever that is mounted. */
const ROOT = location.origin + location.pathname.replace(/\/?$/, '/')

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

async function get<Answer>(path: string, query: Record<string, string> = {}): Promise<Answer> {
  const key = apiKey.get()
  if (!key && !LOCAL_FILE) throw new GarnerError('A key is needed', { status: 401 })
  const url = new URL(`${ROOT}v1/${path}`)
  url.search = String(new URLSearchParams(query))
  const response = await fetch(url, {
    headers: key ? { authorization: `Bearer ${asBytes(key)}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((cause) => {
    throw new Error('Garner does not answer. Check that it is still running', { cause })
  })
  if (response.ok) return response.json()
  const body: { error?: { message?: string } } | undefined = await response.json().catch(() => undefined)
  throw new GarnerError(body?.error?.message ?? `The server answered ${response.status}`, { status: response.status })
}

export interface Overview {
  summary: TelemetrySummary
  rows: CostBreakdownRow[]
  findings: Finding[]
  sites: CallSite[]
  /** Null when the key may not read them. */
  manifests: ManifestRecord[] | null
}

type Manifests = { manifests: ManifestRecord[] }

/** Loads the figures for whole UTC days, counting today, as in `garner report`. */
export async function loadOverview(days: number): Promise<Overview> {
  // The API rounds the start of a period back to midnight, which adds one day.
  const period = { days: String(days - 1 || AN_INSTANT) }
  // The summary is fetched before the rest, so that a wrong key costs one refusal and a local file is read once.
  const summary = await get<TelemetrySummary>('telemetry/summary', period)
  const [{ cost_breakdown: rows }, { findings }, { sites }, { manifests }] = await Promise.all([
    get<{ cost_breakdown: CostBreakdownRow[] }>('telemetry/cost', period),
    get<{ findings: Finding[] }>('telemetry/findings'),
    get<{ sites: CallSite[] }>('telemetry/sites'),
    get<Manifests>('manifests').catch((error) => (isRefused(error, 403) ? { manifests: null } : Promise.reject(error))),
  ])
  return { summary, rows, findings, sites, manifests }
}

export const loadHistory = async (provider: string, model: string) =>
  (await get<Manifests>('manifest/history', { provider, model })).manifests
