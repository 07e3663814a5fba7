import { type CheckedOptions, inheritOptions } from '../call-options'
import type { Context } from '../context'
import { findEnclosingCall } from '../enclosing-call'
import { type Call, Flight } from '../flight'
import { isReadable, watchedResponse } from '../observe/http'
import { traced } from '../otel/call-span'
import { OWN_REQUEST } from '../prepare'
import type { Retry } from '../retries'
import { isUnknown, routeOf, warnOfUnknown } from '../route'
import { type FetchArguments, type Outgoing, readOutgoing } from './outgoing'
import { refusalIn } from './refusal'

type Fetch = typeof fetch

interface Exchange {
  context: Context
  inner: Fetch
  original: FetchArguments
  outgoing: Outgoing
}

async function send(exchange: Exchange, call: Call, retry?: Retry): Promise<Response> {
  const { context, inner, original, outgoing } = exchange
  const flight = new Flight(context, call, retry)
  const edited = flight.request === call.params ? undefined : context.guarded(() => outgoing.withBody(flight.request))
  let response: Response
  try {
    response = await inner(...(edited ?? original))
  } catch (error) {
    flight.answered('wire', (watcher) => watcher.broke(error))
    throw error
  }
  if (response?.status >= 400) {
    const next = await flight.refused(await refusalIn(response))
    return next ? send(exchange, call, next) : response
  }
  retry?.onSuccess?.()
  return flight.answered('wire', (watcher) => watchedResponse(response, watcher)) ?? response
}

/**
 * Sends the request that an enclosing `g.call` has already planned. The answer is counted from the wire, because a
 * callback that goes on to make further requests returns only the last answer.
 */
async function sendFor(flight: Flight, { context, inner, original }: Exchange): Promise<Response> {
  let response: Response | undefined
  flight.isClaimed = true
  try {
    response = await inner(...original)
  } finally {
    // An SDK's retry after a failure is still the same call.
    flight.isClaimed = response?.ok === true
  }
  const answer = response
  if (!flight.isClaimed || !context.guarded(() => isReadable(answer))) return answer
  return flight.answered('wire', (watcher) => watchedResponse(answer, watcher)) ?? answer
}

/**
 * The same pipeline as `g.call`, for frameworks that hide the vendor call. Nominated answers are shared between the
 * functions that have one `sender`.
 */
export function fetchThrough(context: Context, inner: Fetch, defaults: CheckedOptions, sender = inner): Fetch {
  return async (...original) => {
    const outgoing = context.isOn ? await readOutgoing(...original) : undefined
    if (!outgoing) return inner(...original)
    const { body, url, headers, signal } = outgoing
    const enclosing = findEnclosingCall<Flight>(context)
    const options = enclosing ? inheritOptions(enclosing.options, defaults) : defaults
    const route = context.guarded(() => routeOf(context, body, options, url))
    if (!route) return inner(...original)

    const exchange = { context, inner, original, outgoing }
    const outer = enclosing?.flight
    if (outer?.isPlanned && !outer.isClaimed) return sendFor(outer, exchange)
    if (outer && !outer.isPlanned) outer.cancel()
    if (isUnknown(route)) warnOfUnknown(context, body)
    return traced(context, { params: body, route, options, isSdkParams: false }, (call) =>
      outgoing.isEditable
        ? context.memoizer.throughFetch(call, { url, headers, signal, inner: sender }, (asked) => send(exchange, asked))
        : send(exchange, call, { attempt: OWN_REQUEST, count: 0 }),
    )
  }
}
