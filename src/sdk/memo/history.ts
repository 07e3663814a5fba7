import { AGREEING_ANSWERS } from '../../learning/memo/nomination-rules'
import type { CallbackId } from './callbacks'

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
  private barredSources: Set<string> | undefined

  noteAnswer(hash: string | null, callback: CallbackId): void {
    if (this.answer === undefined) this.answer = hash
    this.answersDiffer ||= hash !== this.answer
    if (hash === null || this.answersDiffer) return
    const earlier = this.records.find((record) => record.callback === callback)
    const others = this.records.filter((record) => record !== earlier).slice(1 - MAX_CALLBACKS)
    // Most requests never repeat, and `push` would reserve room for seventeen records in each of their histories.
    this.records = others.concat({ callback, answers: (earlier?.answers ?? 0) + 1 })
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
