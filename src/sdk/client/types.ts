import type { Json } from '../../core/util/json'
import type { Route } from '../../vendors/routing/detect'
import type { SendPing } from '../keep-warm/ping'
import type { MemoizableRequest } from '../memo/memoizable'
import type { CheckedOptions } from '../options/call-options'
import type { CallSpan } from '../otel/call-span'
import type { Hold } from '../stagger'

/** What `g.call` resolves to. */
export interface CallResult<T> {
  /** The very object that the callback gave, or a copy of a stored answer where `memoized` is true. */
  response: T
  /** Whether the answer came from the memo store, with no vendor call. */
  memoized: boolean
}

/** A call as the caller made it. A call with no route has an unknown format: it is counted, but never edited. */
export interface Call<R extends Route | undefined = Route> {
  params: Json
  route: R
  options: CheckedOptions
  /** False through `fetch`, where the params are an HTTP body. */
  isSdkParams: boolean
  /** Set where the call asks for pings. */
  sendPing?: SendPing | undefined
  /** Set once `stagger` has held the call. */
  hold?: Hold | undefined
  heldMs?: number
  memoizable?: MemoizableRequest | undefined
  /** Set only where the application has registered OpenTelemetry. */
  span?: CallSpan | undefined
}

export type AnyCall = Call<Route | undefined>
