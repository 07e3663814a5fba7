import { type MemoTrace, REPEATS_TO_NOTE, type Sampling } from '../../core/protocol/event'
import type { CacheManifest } from '../../core/protocol/manifest'
import type { Json } from '../../core/util/json'
import { isWorthTheRisk, LEAST_TOKENS, markDiffering } from '../../learning/memo/nomination-rules'
import { readUsage } from '../../vendors/formats/usage'
import { countPromptTokens } from '../../vendors/models/cost'
import type { Route } from '../../vendors/routing/detect'
import { type Answer, readAnswer } from './answers'
import type { CallbackId } from './callbacks'
import { listSettings, readSampling, standsAlone } from './eligibility'
import type { AnswerHistory } from './history'
import { type Digester, digestRequest, type SerializedRequest, serializeRequest } from './key'

/** An hour catches most repeats, and bounds how stale an answer can be. */
const OPT_IN_SECONDS = 3600
const LONGEST_NOMINATION_SECONDS = 3600
/** About right for English. For most other text it counts too few tokens, which errs towards calling the vendor. */
const CHARS_PER_TOKEN = 4

/** A call that could be memoized, whether or not it is. */
export type MemoizableRequest = IdentifiedRequest | DeferredRequest

interface CallNotes {
  /** Known once the call is planned. */
  site: string
  /** The response that was last read for this call, and what it amounts to. */
  lastRead: { response: unknown; answer: Answer | undefined } | undefined
}

/** A call that is sure to go to the vendor, so its fingerprint can wait until its event is built. */
interface DeferredRequest extends CallNotes {
  /** Undefined if identifying it failed. */
  identify(): IdentifiedRequest | undefined
}

export const isDeferred = (memoizable: MemoizableRequest) => 'identify' in memoizable

export const toIdentified = (memoizable: MemoizableRequest | undefined) =>
  memoizable && isDeferred(memoizable) ? memoizable.identify() : memoizable

export interface IdentifiedRequest extends CallNotes {
  fingerprint: string
  /** The digest of the request and its scope. It never leaves the process and the memo store. */
  request: string
  sampling: Sampling
  linksOut: boolean
  callback: CallbackId
  /** Where its answer is stored, and for how long. Undefined unless this call is memoized. */
  slot: Slot | undefined
  /** The manifest lists the fingerprint, though perhaps not for this callback. */
  isNominated: boolean
  optedIn: boolean
  /** Earlier calls with this fingerprint that this process knows of. */
  repeats: number
  history: AnswerHistory
  /** What its event says of the answer. Undefined until the answer is in the history. */
  answer?: string | null
}

/** The call options that bear on memoization. */
export interface MemoOptions {
  memoize?: boolean | { ttlSeconds?: number | undefined } | undefined
  privacy?: 'sensitive' | undefined
  scope?: string | undefined
  tags?: Record<string, string> | undefined
}

export interface Slot {
  key: string
  ttlSeconds: number
}

/** All that memoization needs of a request. It stays true when the caller goes on to edit the request. */
export interface RequestReading extends SerializedRequest {
  sampling: Sampling
}

/** Undefined for a request that is never memoized. */
export function readMemoizable(
  params: Json,
  route: Route | undefined,
  scope: string | undefined,
  digester: Digester,
): RequestReading | undefined {
  const request = route?.adapter.envelope?.open(params) ?? params
  const settings = listSettings(request)
  if (!standsAlone(request, settings)) return undefined
  const envelope = request === params ? null : { ...params, body: undefined }
  const written = serializeRequest(request, [scope ?? null, envelope], digester)
  if (!written) return undefined
  return { serialized: written.serialized, linksOut: written.linksOut, sampling: readSampling(request, settings) }
}

/** The digest of a request and its scope. Undefined for a request that is never memoized. */
export function digestMemoizable(
  params: Json,
  route: Route | undefined,
  scope: string | undefined,
  digester: Digester,
) {
  const reading = readMemoizable(params, route, scope, digester)
  return reading && digestRequest(reading, digester)
}

export function computeFingerprint(hex: string, route: Route, wire: unknown, digester: Digester): string {
  // The caller may name different models behind one id. A model that was only learned would change the key midway.
  const model = route.deployment ?? route.model
  return digester.once(JSON.stringify([hex, route.provider, model, route.adapter.format, wire ?? null])).hex
}

const nominations = new WeakMap<CacheManifest, Map<string, number>>()

export const hasNominations = (manifest: CacheManifest | undefined) =>
  manifest?.memoization.enabled === true && manifest.memoization.candidates.length > 0

export function findNominatedTtl(manifest: CacheManifest | undefined, fingerprint: string): number | undefined {
  if (!manifest?.memoization.enabled) return undefined
  const { candidates, max_ttl_seconds } = manifest.memoization
  let seconds = nominations.get(manifest)
  if (!seconds) {
    const worthwhile = candidates.filter((candidate) => isWorthTheRisk(candidate.estimated_savings_per_hit))
    seconds = new Map(worthwhile.map((candidate) => [candidate.fingerprint, candidate.ttl_seconds]))
    nominations.set(manifest, seconds)
  }
  return Math.min(seconds.get(fingerprint) ?? 0, max_ttl_seconds, LONGEST_NOMINATION_SECONDS) || undefined
}

/** A nomination counts only where this process has seen for itself that the callback's answer is steady. */
export function chooseSlot(
  { fingerprint, sampling, linksOut, history, callback }: IdentifiedRequest,
  { memoize }: MemoOptions,
  nominatedFor: number | undefined,
): Slot | undefined {
  if (memoize)
    return { key: fingerprint, ttlSeconds: (memoize === true ? undefined : memoize.ttlSeconds) ?? OPT_IN_SECONDS }
  if (nominatedFor === undefined || sampling === 'deliberate' || linksOut) return undefined
  const answer = history.nameSteadyAnswer(callback)
  return answer === undefined ? undefined : { key: `${fingerprint}:${answer}`, ttlSeconds: nominatedFor }
}

/** The watcher and the memoizer get a call's response one after the other, before the caller can change it. */
export function readAnswerOnce(memoizable: MemoizableRequest, response: unknown): Answer | undefined {
  if (!memoizable.lastRead || memoizable.lastRead.response !== response)
    memoizable.lastRead = { response, answer: readAnswer(response) }
  return memoizable.lastRead.answer
}

/** The prompt and the answer's text. Thinking is left out, since even a health probe can set off a lot of it. */
function countVisibleTokens({ billing, texts }: Answer): number {
  const usage = readUsage(billing)
  return (usage ? countPromptTokens(usage) : 0) + texts.reduce((sum, text) => sum + text.length, 0) / CHARS_PER_TOKEN
}

/** Adds a call's answer to the history, once, and gives what its event says of the answer. */
export function noteAnswer(memoizable: IdentifiedRequest, answer: Answer, digester: Digester): string | null {
  if (memoizable.answer !== undefined) return memoizable.answer
  const { request, history, callback } = memoizable
  // Salted with what no event holds, since an answer such as "yes" would be easy to guess.
  const isPlain = answer.isWhole && !answer.callsTools
  const hash = isPlain ? digester.once(request + JSON.stringify(answer.texts)).hex.slice(0, 32) : null
  const differedBefore = history.answersDiffer
  history.noteAnswer(hash, callback)
  history.isTiny = countVisibleTokens(answer) < LEAST_TOKENS
  if (history.answersDiffer && !differedBefore) {
    // The optimizer keeps only a sample of heavy traffic, but always keeps events with this count of repeats.
    memoizable.repeats = REPEATS_TO_NOTE.least
    history.calls = REPEATS_TO_NOTE.least + 1
  }
  memoizable.answer = hash && history.answersDiffer ? markDiffering() : hash
  return memoizable.answer
}

/** Undefined for a call that failed or gave no vendor's response, which says nothing of the request's answer. */
export function buildMemoTrace(
  memoizable: IdentifiedRequest,
  answer: Answer | undefined,
  digester: Digester,
): MemoTrace | undefined {
  if (!answer) return undefined
  return {
    sampling: memoizable.sampling,
    answer: noteAnswer(memoizable, answer, digester),
    repeats: memoizable.repeats,
    calls_tools: (answer.isWhole && answer.callsTools) || undefined,
    links_out: memoizable.linksOut || undefined,
    active: memoizable.slot !== undefined || undefined,
  }
}
