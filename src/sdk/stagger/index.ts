/**
 * A cache entry can be read only once its writer's answer has begun, so parallel calls on a cold prefix would each pay
 * for a write. With `stagger`, the first goes at once and the others wait for it.
 */

import { onAbort } from '../../core/util/abort'
import { createLru } from '../../core/util/lru'
import type { Sent } from '../../learning/planner/outcome'
import type { Plan } from '../../learning/planner/plan'
import { MARKED_FLAGS } from '../../vendors/prompt/spans'
import type { EditOptions } from '../options/call-options'

/**
 * The longest that a call waits. Garner sees an answer that is not streamed only when it is complete, but the vendor
 * has nearly always read the prompt by this time.
 */
export const MAX_HOLD_MS = 10_000
/** An SDK's timer runs while its request is held in `g.fetch`, so a wait may use only this share of the timeout. */
const TIMEOUT_SHARE = 1 / 20
/** Bounds memory where requests hang for ever. */
const MAX_PREFIXES = 10_000

/** A request in flight that is writing to the cache. */
export interface Writer {
  /** The `performance.now()` time after which nobody waits for it. */
  deadline: number
  waiting: Set<(hasBegun: boolean) => void>
}

/** How a call's wait stands. */
export interface Hold {
  /** By the `now` option's clock. */
  startedAt: number
  /** The `performance.now()` time after which the call waits no longer. */
  deadline: number
  /** A call may wait twice: for a shared system prompt, and then for a document that only some of the calls share. */
  waitsLeft: number
}

/** What Garner knows of the caller who would be kept waiting. */
export interface Waiter {
  signal?: AbortSignal | null | undefined
  /** The timeout that is already running for the call. */
  timeoutMs?: number | 'unstated'
  /** True for `g.call`, whose callback may return a stream helper. */
  hasCallback?: boolean
}

export const UNSTATED_TIMEOUT =
  "stagger did not hold a call, because its SDK does not state the client's timeout, and a wait might use it up. " +
  'Give the timeout with the request, as in openai.responses.create(params, { timeout: 600_000 }), or use g.call.'

/**
 * The timeout that a request states. Anthropic's and OpenAI's SDKs give it in whole seconds, rounded down. Google's has
 * a header too, but Gemini takes no markers, so its calls are never held.
 */
export function readStatedTimeoutMs(headers: Headers): number | 'unstated' {
  const stated = headers.get('x-stainless-timeout')
  // OpenAI's SDK always runs a timer, but states only a timeout that was given with the request, not the client's.
  if (stated === null) return headers.has('x-stainless-retry-count') ? 'unstated' : Infinity
  return Number(stated) >= 0 ? Number(stated) * 1000 : 'unstated'
}

export const startHold = (startedAt: number, timeoutMs = Infinity): Hold => ({
  startedAt,
  deadline: performance.now() + Math.min(MAX_HOLD_MS, timeoutMs * TIMEOUT_SHARE),
  waitsLeft: 2,
})

const nameEntry = (prefix: number, scope = '') => `${prefix} ${scope}`

export class Stagger {
  private readonly writers = createLru<string, Writer>(MAX_PREFIXES)
  /** Each ends the wait of one `g.call`. */
  private readonly heldCallbacks = new Set<() => void>()
  private startingHelpers = 0
  private isClosed = false

  constructor(private readonly isOnByDefault: boolean) {}

  isOn({ stagger }: EditOptions): boolean {
    return stagger ?? this.isOnByDefault
  }

  /** Whether it is worth planning a call to look for its writer. */
  mayHold(options: EditOptions, hold: Hold | undefined, { timeoutMs, hasCallback }: Waiter): boolean {
    if (this.isClosed || timeoutMs === 0 || (hasCallback && this.startingHelpers > 0)) return false
    return this.writers.size > 0 && this.isOn(options) && hold?.waitsLeft !== 0
  }

  /** The request that is writing the longest prefix which this one could read. */
  findWriter({ candidates }: Plan, scope: string | undefined): Writer | undefined {
    for (const { entry, prefix } of candidates.toReversed()) {
      const writer = entry === 'none' ? undefined : this.getWriter(nameEntry(prefix, scope))
      if (writer) return writer
    }
    return undefined
  }

  /** Notes what a request is about to write. Gives the function that releases the calls which wait for it. */
  noteWriter(plan: Plan, { expected }: Sent, scope: string | undefined): ((hasBegun: boolean) => void) | undefined {
    // A few new tokens behind a cached prefix are not worth another call's time.
    const keys = plan.candidates
      .filter(
        ({ flags, tokens }) => flags & MARKED_FLAGS && tokens * plan.tokenScale - expected.read >= plan.rules.minTokens,
      )
      .map(({ prefix }) => nameEntry(prefix, scope))
    if (keys.length === 0) return undefined
    const writer: Writer = { deadline: performance.now() + MAX_HOLD_MS, waiting: new Set() }
    // A call that did not wait for an earlier writer must not take its place, since that one will be done first.
    for (const key of keys) if (!this.getWriter(key)) this.writers.set(key, writer)
    return (hasBegun) => {
      for (const key of keys) if (this.writers.peek(key) === writer) this.writers.delete(key)
      for (const release of writer.waiting) release(hasBegun)
    }
  }

  /** Resolves once the writer's answer has begun. If the wait ends in any other way, the call does not wait again. */
  waitFor(writer: Writer, hold: Hold, { signal, hasCallback }: Waiter): Promise<Hold> {
    return new Promise((resolve) => {
      const release = (hasBegun: boolean) => {
        clearTimeout(timer)
        writer.waiting.delete(release)
        this.heldCallbacks.delete(giveUp)
        stopListening()
        resolve({ ...hold, waitsLeft: hasBegun ? hold.waitsLeft - 1 : 0 })
      }
      const giveUp = () => release(false)
      const timer = setTimeout(giveUp, Math.max(0, Math.min(hold.deadline, writer.deadline) - performance.now()))
      writer.waiting.add(release)
      if (hasCallback) this.heldCallbacks.add(giveUp)
      const stopListening = onAbort(signal, giveUp)
      if (signal?.aborted) giveUp()
    })
  }

  /**
   * Lets every held `g.call` go, and holds none until the returned function is called. An SDK's `.stream()` helper keeps
   * no events for a late reader, and its reader would be late if it awaited a held call first, as in `Promise.all`.
   */
  suspendHolds(): () => void {
    this.startingHelpers++
    for (const giveUp of this.heldCallbacks) giveUp()
    return () => void this.startingHelpers--
  }

  /** Lets every waiting call go, and holds no more. */
  close(): void {
    this.isClosed = true
    for (const { waiting } of this.writers.values()) for (const release of waiting) release(false)
    this.writers.clear()
  }

  private getWriter(key: string): Writer | undefined {
    const writer = this.writers.peek(key)
    return writer && writer.deadline > performance.now() ? writer : undefined
  }
}
