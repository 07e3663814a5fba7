import type { Answer } from '../../memo/answers'
import { samplingOf, standsAlone } from '../../memo/eligibility'
import { type Digester, digestRequest, type RequestDigest } from '../../memo/key'
import type { MemoTrace, Sampling } from '../../protocol/event'
import type { CacheManifest } from '../../protocol/manifest'
import type { Route } from '../../providers/detect'
import type { Json } from '../../providers/json'
import type { CallOptions } from '../options'

const OPT_IN_SECONDS = 3600
const LONGEST_NOMINATION_SECONDS = 3600

/** What this process has seen of one fingerprint. All its sightings share it. */
export interface History {
  calls: number
  /** The hash of the first answer, or null where that was not a plain one. */
  firstAnswer?: string | null
  answersDiffer?: boolean
}

/** A call that could be memoized, whether or not it is. */
export interface Sighting {
  fingerprint: string
  /** The digest of the request and its scope. It never leaves the process and the memo store. */
  request: string
  sampling: Sampling
  linksOut: boolean
  /** Undefined unless the caller or the manifest asks for memoization. */
  ttlSeconds: number | undefined
  optedIn: boolean
  /** Earlier calls with this fingerprint that this process knows of. */
  repeats: number
  history: History
  /** Known once the call is planned. */
  site: string
}

/** Undefined for a request that is never memoized. */
export function digestOf(params: Json, route: Route | undefined, scope: string | undefined, digester: Digester) {
  const request = route?.adapter.envelope?.open(params) ?? params
  if (!standsAlone(request)) return undefined
  const envelope = request === params ? null : { ...params, body: undefined }
  const digest = digestRequest(request, [scope ?? null, envelope], digester)
  return digest && { ...digest, sampling: samplingOf(request) }
}

export function fingerprintOf({ hex }: RequestDigest, route: Route, wire: unknown, digester: Digester): string {
  // The caller may name different models behind one id. A model that was only learned would change the key midway.
  const model = route.deployment ?? route.model
  return digester.once(JSON.stringify([hex, route.provider, model, route.adapter.format, wire ?? null])).hex
}

const nominations = new WeakMap<CacheManifest, Map<string, number>>()

function nominatedSeconds(manifest: CacheManifest | undefined, fingerprint: string): number | undefined {
  if (!manifest?.memoization.enabled) return undefined
  const { candidates, max_ttl_seconds } = manifest.memoization
  let seconds = nominations.get(manifest)
  if (!seconds) {
    seconds = new Map(candidates.map((candidate) => [candidate.fingerprint, candidate.ttl_seconds]))
    nominations.set(manifest, seconds)
  }
  return Math.min(seconds.get(fingerprint) ?? 0, max_ttl_seconds, LONGEST_NOMINATION_SECONDS) || undefined
}

/** The rules are checked here again, so that no manifest can collapse deliberate sampling into one answer. */
export function ttlOf(
  { fingerprint, sampling, linksOut, history }: Pick<Sighting, 'fingerprint' | 'sampling' | 'linksOut' | 'history'>,
  { memoize }: CallOptions,
  manifest: CacheManifest | undefined,
): number | undefined {
  if (memoize) return (memoize === true ? undefined : memoize.ttlSeconds) ?? OPT_IN_SECONDS
  const isSteady = sampling === 'greedy' || (sampling === 'default' && !history.answersDiffer)
  return isSteady && !linksOut ? nominatedSeconds(manifest, fingerprint) : undefined
}

/** Adds an answer to the history, and gives the hash for its event. */
function noteAnswer({ request, sampling, repeats, history }: Sighting, answer: Answer, digester: Digester) {
  // Salted with what no event holds, since an answer such as "yes" would be easy to guess.
  const hashOf = (text: string) => digester.once(request + text).hex.slice(0, 32)
  const hash = answer.isWhole && !answer.callsTools ? hashOf(JSON.stringify(answer.texts)) : null
  if (history.firstAnswer === undefined) history.firstAnswer = hash
  history.answersDiffer ||= hash !== history.firstAnswer
  // The optimizer may see only a sample of the calls. Once two answers have differed, no later ones agree in it.
  return hash && history.answersDiffer && sampling === 'default' ? hashOf(hash + repeats) : hash
}

export function memoTraceOf(sighting: Sighting, answer: Answer | undefined, digester: Digester): MemoTrace {
  const { sampling, linksOut, repeats, ttlSeconds } = sighting
  return {
    sampling,
    answer: answer ? noteAnswer(sighting, answer, digester) : null,
    repeats,
    calls_tools: (answer?.isWhole && answer.callsTools) || undefined,
    links_out: linksOut || undefined,
    active: ttlSeconds !== undefined || undefined,
  }
}
