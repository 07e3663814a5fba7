import type { Json } from '../providers/json'
import { type CallOptions, type CheckedOptions, mergeCallOptions } from './call-options'
import type { Context } from './context'
import { type EnclosingCall, findEnclosingCall, runInside } from './enclosing-call'
import { refusalIn } from './fetch/refusal'
import { type AnyCall, Flight } from './flight'
import { isResponse } from './observe/http'
import { watchResult } from './observe/result'
import { traced } from './otel/call-span'
import type { Retry } from './retries'
import { isUnknown, routeOf, warnOfUnknown } from './route'
import { describeError } from './warnings'

export interface CallResult<T> {
  /** The very object that the callback gave. */
  response: T
  /** Whether the answer came from the memo store, with no vendor call. */
  memoized: boolean
}

type Callback<T> = (params: Json) => T

/** A callback that uses `fetch` itself gives a refusal as a response, where an SDK would throw. */
const isFailedResponse = (result: unknown): result is Response => isResponse(result) && result.status >= 400

async function send<T>(context: Context, call: AnyCall, fn: Callback<T>, retry?: Retry): Promise<Awaited<T>> {
  const flight = new Flight(context, call, retry)
  const enclosing: EnclosingCall<Flight> = { owner: context, options: call.options, flight }
  flight.onOver = () => {
    enclosing.flight = undefined
  }
  let response: Awaited<T>
  try {
    response = await runInside(enclosing, () => fn(flight.request))
  } catch (error) {
    const next = await flight.refused(error)
    if (!next) throw error
    return await send(context, call, fn, next)
  }
  if (context.guarded(() => isFailedResponse(response))) {
    const next = await flight.refused(await refusalIn(response as Response))
    return next ? await send(context, call, fn, next) : response
  }
  retry?.onSuccess?.()
  flight.answered('callback', (watcher) => watchResult(response, watcher))
  return response
}

/** A helper that wraps its call in `g.call` may itself be called from a callback, with the request already planned. */
function isAlreadyCounted(context: Context, params: Json): boolean {
  const flight = findEnclosingCall<Flight>(context)?.flight
  if (!flight || flight.request !== params) return false
  if (!flight.isPlanned) flight.cancel()
  return flight.isPlanned
}

function readOptions({ warn }: Context, defaults: CheckedOptions, given: CallOptions | undefined): CheckedOptions {
  return mergeCallOptions(defaults, given, (error) => {
    const reason = describeError(error).replace(/^Garner: /, '')
    warn(`option ${reason.split(/[ .]/)[0]}`, `A call went on without one of its options: ${reason}`)
  })
}

/** `g.call`. Whatever fails in here, the caller gets what they would have got without Garner. */
export async function callThrough<T>(
  context: Context,
  params: Json,
  fn: Callback<T>,
  defaults: CheckedOptions,
  given: CallOptions | undefined,
): Promise<CallResult<Awaited<T>>> {
  if (!context.isOn || isAlreadyCounted(context, params)) return { response: await fn(params), memoized: false }
  const options = context.guarded(() => readOptions(context, defaults, given))
  if (!options) return { response: await fn(params), memoized: false }
  const route = context.guarded(() => {
    const found = routeOf(context, params, options)
    if (isUnknown(found)) warnOfUnknown(context, params)
    return found
  })
  const call = { params, options, isSdkParams: true }
  if (!route) return { response: await send(context, { ...call, route }, fn), memoized: false }
  return traced(context, { ...call, route }, (watched) =>
    context.memoizer.throughCallback(watched, fn, (asked) => send(context, asked, fn)),
  )
}
