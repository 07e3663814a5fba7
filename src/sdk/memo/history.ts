import { type MemoTrace, REPEATS_TO_NOTE, type Sampling } from '../../core/protocol/event'
import { cacheResults } from '../../core/util/cache-results'
import { createLru } from '../../core/util/lru'
import { sum } from '../../core/util/numbers'
import { AGREEING_ANSWERS, LEAST_TOKENS, markDiffering } from '../../learning/memo/nomination-rules'
import { readUsage } from '../../vendors/formats/usage'
import { CHARS_PER_TOKEN, countPromptTokens } from '../../vendors/models/cost'
import type { Hasher } from '../../vendors/prompt/hasher'
import type { Answer } from './answers'

/** Identifies a callback without keeping it, or what it has captured, alive. */
export interface CallbackId {
  /** Differs for each function object. */
  serial: number
  /** A hash of the source text, which all closures from one place in the code share. */
  source: string
  /** True if the source does not show what it does. Then only the very same object counts as the same callback. */
  isOpaque: boolean
  callsOtherMethod: boolean
}

const OTHER_METHOD =
  /\.(stream|runTools|withResponse|asResponse|countTokens)\(|(?<!JSON)\.parse\(|Stream(Command)?\)?\(/
/** The source of a bound function, a native one or a proxy. */
const NO_SOURCE = /\{\s*\[native code\]\s*\}$/
/** Far more than the places in one program that call a model. */
const MAX_SOURCES = 1000

/** Tells callbacks apart, because the same params can mean another account or another method in another callback. */
export class CallbackRegistry {
  private readonly ids = new WeakMap<object, CallbackId>()
  private readonly returnedNonResponse = createLru<string, true>(MAX_SOURCES)
  private serial = 0
  /** An inline closure is a new function on each call, with the same source. */
  private readonly readSource = cacheResults((text: string) => ({
    source: this.hasher.once(text).hex,
    isHidden: NO_SOURCE.test(text),
    callsOtherMethod: OTHER_METHOD.test(text),
  }))

  constructor(private readonly hasher: Hasher) {}

  /** An inner `fetch` is opaque, since wrappers from one factory can each add another account's key. */
  identify(callback: object, kind: 'callback' | 'fetch'): CallbackId {
    const known = this.ids.get(callback)
    if (known) return known
    const text = kind === 'fetch' ? '' : Function.prototype.toString.call(callback)
    const { source, isHidden, callsOtherMethod } = this.readSource(text)
    const id = { serial: this.serial++, source, isOpaque: kind === 'fetch' || isHidden, callsOtherMethod }
    this.ids.set(callback, id)
    return id
  }

  /**
   * With `memoize`, callbacks share answers. But a callback may stream the same params, count their tokens, or return
   * only a part of the response. One that appears to do so must not get the response that another one stored.
   */
  wantsResponse({ source, callsOtherMethod }: CallbackId): boolean {
    return !callsOtherMethod && !this.returnedNonResponse.has(source)
  }

  note({ source }: CallbackId, gaveResponse: boolean): void {
    if (gaveResponse) this.returnedNonResponse.delete(source)
    else this.returnedNonResponse.set(source, true)
  }
}

/** Enough for a few call sites that send one request. A callback that drops out has to give its answers again. */
const MAX_CALLBACKS = 16

/** How often one function object has returned the request's answer. */
interface CallbackRecord {
  callback: CallbackId
  answers: number
}

/** The answers that this process has seen to one fingerprint, as hashes, and the callbacks that returned them. */
export class AnswerHistory {
  calls = 0
  answersDiffer = false
  /** Whether the request and its answer are too small to memoize without an opt-in. */
  isTiny = true
  /** The hash of the first answer, or null if that was incomplete or called a tool. */
  private answer: string | null | undefined
  /** The most recent last. */
  private records: CallbackRecord[] = []
  /** The sources of callbacks that have returned something else than a vendor's response. */
  private nonResponseSources: Set<string> | undefined

  noteAnswer(hash: string | null, callback: CallbackId): void {
    if (this.answer === undefined) this.answer = hash
    this.answersDiffer ||= hash !== this.answer
    if (hash === null || this.answersDiffer) return
    const earlier = this.records.find((record) => record.callback === callback)
    const others = this.records.filter((record) => record !== earlier).slice(1 - MAX_CALLBACKS)
    // `concat` allocates just what it needs. `push` would reserve 17 slots in each of thousands of histories.
    this.records = others.concat({ callback, answers: (earlier?.answers ?? 0) + 1 })
  }

  noteOtherResult({ source }: CallbackId): void {
    this.nonResponseSources ??= new Set()
    this.nonResponseSources.add(source)
  }

  /** Gives a key for this callback's answer, or undefined until it has returned the same one often enough. */
  findSteadyAnswerKey(callback: CallbackId): string | undefined {
    if (this.answersDiffer || this.isTiny || this.nonResponseSources?.has(callback.source)) return undefined
    const alike = this.records.filter((record) => record.callback.source === callback.source)
    const own = alike.find((record) => record.callback === callback)
    if (own) return own.answers >= AGREEING_ANSWERS ? `${this.answer}:${callback.serial}` : undefined
    // An inline closure is a new object on each call, so only its source can identify it. But if any object has been
    // seen twice, the program reuses its callbacks. A new object is then a different one, such as another account's.
    const isInline = !callback.isOpaque && alike.every(({ answers }) => answers === 1)
    return isInline && alike.length >= AGREEING_ANSWERS ? `${this.answer}:${callback.source}` : undefined
  }
}

/** The key that a call's answer is stored under, and how long it is served. */
export interface Slot {
  key: string
  ttlSeconds: number
}

/** A call whose fingerprint has been computed. */
export interface IdentifiedRequest {
  fingerprint: string
  /** The digest of the request and its scope. It goes to the memo store, and never into an event. */
  request: string
  sampling: Sampling
  linksOut: boolean
  callback: CallbackId
  /** Undefined unless this call is memoized. */
  slot: Slot | undefined
  /** The manifest lists the fingerprint, though this callback may not qualify yet. */
  isCandidate: boolean
  optedIn: boolean
  /** Earlier calls with this fingerprint that this process knows of. */
  repeats: number
  history: AnswerHistory
  /** What its event says of the answer. Undefined until the answer is in the history. */
  answer?: string | null
}

/** The prompt and the answer's text. Thinking is left out, since even a health probe can set off a lot of it. */
function countVisibleTokens({ billing, texts }: Answer): number {
  const usage = readUsage(billing)
  return (usage ? countPromptTokens(usage) : 0) + sum(texts, (text) => text.length) / CHARS_PER_TOKEN
}

/** Adds a call's answer to the history, once, and gives what its event says of the answer. */
export function noteAnswer(identified: IdentifiedRequest, answer: Answer, hasher: Hasher): string | null {
  if (identified.answer !== undefined) return identified.answer
  const { request, history, callback } = identified
  // An answer such as "yes" is easy to guess, so its hash is salted with the request's digest, which no event holds.
  const isPlain = answer.isWhole && !answer.callsTools
  const hash = isPlain ? hasher.once(request + JSON.stringify(answer.texts)).hex.slice(0, 32) : null
  const differedBefore = history.answersDiffer
  history.noteAnswer(hash, callback)
  history.isTiny = countVisibleTokens(answer) < LEAST_TOKENS
  if (history.answersDiffer && !differedBefore) {
    // The optimizer keeps only a sample of heavy traffic, but always keeps events with this count of repeats.
    identified.repeats = REPEATS_TO_NOTE.least
    history.calls = REPEATS_TO_NOTE.least + 1
  }
  identified.answer = hash && history.answersDiffer ? markDiffering() : hash
  return identified.answer
}

/** Undefined for a call that failed or gave no vendor's response, which says nothing of the request's answer. */
export function buildMemoTrace(
  identified: IdentifiedRequest,
  answer: Answer | undefined,
  hasher: Hasher,
): MemoTrace | undefined {
  if (!answer) return undefined
  return {
    sampling: identified.sampling,
    answer: noteAnswer(identified, answer, hasher),
    repeats: identified.repeats,
    calls_tools: (answer.isWhole && answer.callsTools) || undefined,
    links_out: identified.linksOut || undefined,
    active: identified.slot !== undefined || undefined,
  }
}
