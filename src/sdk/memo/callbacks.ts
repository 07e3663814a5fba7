import { LRUCache } from 'lru-cache'
import { cacheResults } from '../../core/util/cache-results'
import type { Digester } from './key'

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
  private readonly returnedNonResponse = new LRUCache<string, true>({ maxSize: MAX_SOURCES, sizeCalculation: () => 1 })
  private serial = 0
  /** An inline closure is a new function on each call, with the same source. */
  private readonly readSource = cacheResults((text: string) => ({
    source: this.digester.once(text).hex,
    isHidden: NO_SOURCE.test(text),
    callsOtherMethod: OTHER_METHOD.test(text),
  }))

  constructor(private readonly digester: Digester) {}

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
   * With `memoize`, callbacks share answers. But the same params can be sent as a stream, counted, or picked apart,
   * and a callback that shows signs of that must not be handed the response that another one stored.
   */
  wantsResponse({ source, callsOtherMethod }: CallbackId): boolean {
    return !callsOtherMethod && !this.returnedNonResponse.has(source)
  }

  note({ source }: CallbackId, gaveResponse: boolean): void {
    if (gaveResponse) this.returnedNonResponse.delete(source)
    else this.returnedNonResponse.set(source, true)
  }
}
