import type { CallbackId } from './callbacks'
import { AGREEING_ANSWERS } from './nomination-rules'

/** Enough for a few call sites that send one request. A callback that drops out has to give its answers again. */
const MAX_WITNESSES = 16

/** A function object that has given the request's answer. */
interface Witness {
  callback: CallbackId
  answers: number
}

/** What this process has seen of one fingerprint. It holds no content. */
export class History {
  calls = 0
  answersDiffer = false
  /** Whether the request and its answer are too small to memoize unasked. */
  isTiny = true
  /** The hash of the first answer, or null where that was not a plain one. */
  private answer: string | null | undefined
  /** The most recent last. */
  private witnesses: Witness[] = []
  /** The sources of callbacks that have returned something else than a vendor's response. */
  private barred: Set<string> | undefined

  noteAnswer(hash: string | null, callback: CallbackId): void {
    if (this.answer === undefined) this.answer = hash
    this.answersDiffer ||= hash !== this.answer
    if (hash === null || this.answersDiffer) return
    const earlier = this.witnesses.find((witness) => witness.callback === callback)
    const others = this.witnesses.filter((witness) => witness !== earlier).slice(1 - MAX_WITNESSES)
    this.witnesses = others.concat({ callback, answers: (earlier?.answers ?? 0) + 1 })
  }

  noteOtherResult({ source }: CallbackId): void {
    this.barred ??= new Set()
    this.barred.add(source)
  }

  /** Names the answer that this callback has been seen to give. Undefined unless it may be served that answer unasked. */
  nameSteadyAnswer(callback: CallbackId): string | undefined {
    if (this.answersDiffer || this.isTiny || this.barred?.has(callback.source)) return undefined
    const alike = this.witnesses.filter((witness) => witness.callback.source === callback.source)
    const own = alike.find((witness) => witness.callback === callback)
    if (own) return own.answers >= AGREEING_ANSWERS ? `${this.answer}:${callback.serial}` : undefined
    // An inline closure is a new object on each call, so only its source can identify it. Where an object has come
    // twice, the program keeps its callbacks, and a new object is another callback, such as another account's.
    const isInline = !callback.isOpaque && alike.every(({ answers }) => answers === 1)
    return isInline && alike.length >= AGREEING_ANSWERS ? `${this.answer}:${callback.source}` : undefined
  }
}
