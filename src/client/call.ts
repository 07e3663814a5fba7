import type { Json } from '../providers/json'
import type { Context } from './context'
import { type Call, Flight, modelNamedBy } from './flight'
import { asGiven } from './memo/media'
import { watchResult } from './observe/result'
import { UNCONCERNED } from './observe/watcher'
import { type CallOptions, mergeCallOptions } from './options'
import { traced } from './otel/call-span'
import { modelSentIn, routeOf, warnOfUnknown } from './route'

export interface CallResult<T> {
  /** The very object that the callback gave. */
  response: T
  /** Whether the answer came from the memo store, with no vendor call. */
  memoized: boolean
}

type Callback<T> = (params: Json) => T

function callOf(context: Context, params: Json, options: CallOptions): Call | undefined {
  const route = routeOf(context, params, options)
  if (!route) warnOfUnknown(context, params)
  return route && { params, route, options, isSdkParams: true }
}

/** An id that shows no provider may be a deployment's name, which the answer can clear up for later calls. */
async function sendUnknown<T>(context: Context, params: Json, fn: Callback<T>): Promise<Awaited<T>> {
  const response = await fn(params)
  const sent = context.guarded(() => modelSentIn(params))
  if (!sent) return response
  const note = (answer: unknown) => {
    const named = context.guarded(() => modelNamedBy(answer))
    if (named && named !== sent) context.namedModels.set(sent, named)
  }
  context.guarded(() => watchResult(response, { ...UNCONCERNED, whole: note, event: note }))
  return response
}

async function send<T>(context: Context, call: Call, fn: Callback<T>, unedited = false): Promise<Awaited<T>> {
  const flight = context.guarded(() => new Flight(context, call, unedited))
  if (!flight) return await fn(call.params)
  let response: Awaited<T>
  context.unanswered.add(flight)
  try {
    response = await fn(flight.request)
  } catch (error) {
    if (!flight.refused(error)) throw error
    return await send(context, call, fn, true)
  }
  flight.answered((watcher) => watchResult(response, watcher))
  // A stream helper, which is read from the start, sends its request only after the callback has returned.
  if (!flight.isRead) context.unanswered.delete(flight)
  return response
}

async function answer<T>(context: Context, call: Call, fn: Callback<T>): Promise<CallResult<Awaited<T>>> {
  const { memoizer } = context
  const sighting = context.guarded(() => memoizer.sight(call))
  const ask = async (asked: Call): Promise<Awaited<T>> => {
    const response = await send(context, asked, fn)
    if (sighting) context.guarded(() => memoizer.callbacks.note(fn, response))
    return response
  }
  if (sighting?.ttlSeconds === undefined) return { response: await ask({ ...call, sighting }), memoized: false }
  return memoizer.serve(
    { ...call, sighting },
    asGiven(() => memoizer.callbacks.wantsResponse(fn)),
    ask,
  )
}

/** Options that could not be read may have asked for any of these. */
const limitsMemoization = (options: CallOptions | undefined) =>
  !options || options.scope !== undefined || options.privacy !== undefined || options.memoize === false

/** `g.call`. Whatever fails in here, the caller gets what they would have got without Garner. */
export async function callThrough<T>(
  context: Context,
  params: Json,
  fn: Callback<T>,
  defaults: CallOptions,
  given: CallOptions | undefined,
): Promise<CallResult<Awaited<T>>> {
  if (!context.isOn) return { response: await fn(params), memoized: false }
  const options = context.guarded(() => mergeCallOptions(defaults, given))
  const call = options && context.guarded(() => callOf(context, params, options))
  const limits = limitsMemoization(options) ? 1 : 0
  context.limitedCalls += limits
  try {
    return call
      ? await traced(context, call, (watched) => answer(context, watched, fn))
      : { response: await sendUnknown(context, params, fn), memoized: false }
  } finally {
    context.limitedCalls -= limits
  }
}
