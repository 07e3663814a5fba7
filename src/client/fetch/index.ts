import { wireOf } from '../../memo/key'
import { type Json, listOf } from '../../providers/json'
import type { Context } from '../context'
import { type Call, Flight } from '../flight'
import { overHttp } from '../memo/media'
import { watchedResponse } from '../observe/http'
import type { CallOptions } from '../options'
import { traced } from '../otel/call-span'
import { routeOf, warnOfUnknown } from '../route'
import { type FetchArguments, type Outgoing, readOutgoing } from './outgoing'
import { refusalIn } from './refusal'

type Fetch = typeof fetch

const STREAMING_PATH = /(:stream\w+|-stream)$/

interface Exchange {
  context: Context
  inner: Fetch
  original: FetchArguments
  outgoing: Outgoing
  call: Call
}

function tailOf({ messages, input, contents }: Json): string {
  const turns = messages ?? input ?? contents
  return JSON.stringify(Array.isArray(turns) ? [turns.length, listOf(turns).at(-1)] : turns)
}

/** A client that uses `g.fetch` may also be wrapped in `g.call`, and the call must not be counted twice. */
function isInsideCall({ unanswered }: Context, body: Json): boolean {
  const tail = unanswered.size > 0 ? tailOf(body) : undefined
  return tail !== undefined && [...unanswered].some(({ request }) => tailOf(request) === tail)
}

function callOf(context: Context, { body, url }: Outgoing, options: CallOptions): Call | undefined {
  if (isInsideCall(context, body)) return undefined
  const route = routeOf(context, body, options, url)
  // Other APIs have paths like these too, so only a request that names a model is worth a warning.
  if (!route && typeof body.model === 'string') warnOfUnknown(context, body)
  return route && { params: body, route, options, isSdkParams: false }
}

async function send(exchange: Exchange, unedited = false): Promise<Response> {
  const { context, inner, original, outgoing, call } = exchange
  const planned = context.guarded(() => {
    const flight = new Flight(context, call, unedited)
    return { flight, sent: flight.request === call.params ? original : outgoing.withBody(flight.request) }
  })
  if (!planned) return inner(...original)
  const { flight, sent } = planned
  let response: Response
  try {
    response = await inner(...sent)
  } catch (error) {
    flight.broke(error)
    throw error
  }
  if (!(response?.status >= 400)) return flight.answered((watcher) => watchedResponse(response, watcher)) ?? response
  return flight.refused(await refusalIn(response)) ? send(exchange, true) : response
}

async function answer(exchange: Exchange): Promise<Response> {
  const { context, outgoing, call } = exchange
  const { url, headers, signal } = outgoing
  const { memoizer } = context
  const sighting =
    STREAMING_PATH.test(url.pathname) || context.limitedCalls > 0
      ? undefined
      : context.guarded(() => memoizer.sight(call, wireOf(url, headers)))
  // The body was parsed here, so no caller can edit it while the call waits.
  const ask = () => send({ ...exchange, call: { ...call, sighting } })
  if (sighting?.ttlSeconds === undefined) return ask()
  return (await memoizer.serve({ ...call, sighting }, overHttp(url, signal), ask)).response
}

/** The same pipeline as `g.call`, for frameworks that hide the vendor call. */
export function fetchThrough(context: Context, inner: Fetch, options: CallOptions): Fetch {
  return async (...original) => {
    const outgoing = context.isOn ? await readOutgoing(...original) : undefined
    const call = outgoing && context.guarded(() => callOf(context, outgoing, options))
    if (!outgoing || !call) return inner(...original)
    return traced(context, call, (watched) => answer({ context, inner, original, outgoing, call: watched }))
  }
}
