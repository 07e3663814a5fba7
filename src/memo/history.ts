import type { CallbackId } from './callbacks'
import { AGREEING_ANSWERS } from './nomination-rules'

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
  private readonly records: CallbackRecord[] = []
  /** The sources of callbacks that have returned something else than a vendor's response. */
  private barredSources: Set<string> | undefined

  noteAnswer(hash: string | null, callback: CallbackId): void {
    if (this.answer === undefined) this.answer = hash
    this.answersDiffer ||= hash !== this.answer
    if (hash === null || this.answersDiffer) return
    const at = this.records.findIndex((record) => record.callback === callback)
    const earlier = at < 0 ? undefined : this.records.splice(at, 1)[0]
    if (this.records.push({ callback, answers: (earlier?.answers ?? 0) + 1 }) > MAX_CALLBACKS) this.records.shift()
  }

  noteOtherResult({ source }: CallbackId): void {
    this.barredSources ??= new Set()
    this.barredSources.add(source)
  }

  /** Gives a key for this callback's answer, or undefined until it has returned the same one often enough. */
  nameSteadyAnswer(callback: CallbackId): string | undefined {
    if (this.answersDiffer || this.isTiny || this.barredSources?.has(callback.source)) return undefined
    const alike = this.records.filter((record) => record.callback.source === callback.source)
    const own = alike.find((record) => record.callback === callback)
    if (own) return own.answers >= AGREEING_ANSWERS ? `${this.answer}:${callback.serial}` : undefined
    // An inline closure is a new object on each call, so only its source can identify it. Where an object has come
    // twice, the program keeps its callbacks, and a new object is another callback, such as another account's.
    const isInline = !callback.isOpaque && alike.every(({ answers }) => answers === 1)
    return isInline && alike.length >= AGREEING_ANSWERS ? `${this.answer}:${callback.source}` : undefined
  }
}
