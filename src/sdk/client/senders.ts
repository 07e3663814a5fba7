import type { Guard } from '../../core/util/guard'
import type { Json } from '../../core/util/json'
import { isReadable, isResponse, wrapResponse } from '../../vendors/streams/http'
import { watchResult } from '../../vendors/streams/result'
import type { SignBody } from '../bedrock/signature'
import type { CheckedOptions } from '../options/call-options'
import type { Waiter } from '../stagger'
import { readStatedTimeoutMs } from '../stagger/timeout'
import { runAsEnclosingCall } from './enclosing-call'
import type { FetchRequest } from './fetch-request'
import type { InFlightRequest } from './in-flight'

/** How a request reaches the vendor: through the caller's callback, or through a `fetch` function. */
export interface Sender<T> extends Waiter {
  send(inFlight: InFlightRequest): T | Promise<T>
  /** Whether the result is an HTTP response with an error status. */
  isFailure(result: Awaited<T>): boolean
  /** Lets `inFlight` see the answer, and gives what the caller is to get. */
  watch(inFlight: InFlightRequest, result: Awaited<T>): Awaited<T>
}

export function sendThroughCallback<T>(
  callback: (params: Json) => T,
  owner: object,
  options: CheckedOptions,
): Sender<T> {
  return {
    hasCallback: true,
    send: (inFlight) => runAsEnclosingCall(owner, options, inFlight, () => callback(inFlight.request)),
    // A callback that uses `fetch` itself gives a refusal as a response, where an SDK would throw.
    isFailure: (result) => isResponse(result) && result.status >= 400,
    watch(inFlight, result) {
      inFlight.watch('callback', (watcher) => {
        // A response's own stream is not watched, so its headers are the only sign that the answer has begun.
        if (isResponse(result)) inFlight.begins()
        watchResult(result, watcher)
      })
      return result
    },
  }
}

export function sendThroughFetch(
  inner: typeof fetch,
  { body, withBody, unedited, signBody, signal, headers }: FetchRequest,
  guard: Guard,
): Sender<Response> {
  /** Undefined if signing fails, so that the caller's own signed request goes out. */
  const signEdit = (json: string, sign: SignBody) =>
    sign(json).then(
      (signed) => guard(() => withBody(json, signed)),
      (error) =>
        guard(() => {
          throw error
        }),
    )
  return {
    signal,
    timeoutMs: readStatedTimeoutMs(headers),
    async send(inFlight) {
      const json = inFlight.request === body ? undefined : guard(() => JSON.stringify(inFlight.request))
      const edited = json && (signBody ? await signEdit(json, signBody) : guard(() => withBody(json)))
      try {
        return await inner(...(edited || unedited()))
      } catch (error) {
        // `fetch` rejects only when no response came, so there is no refusal to retry.
        inFlight.watch('wire', (watcher) => watcher.broke(error))
        throw error
      }
    },
    isFailure: (response) => response?.status >= 400,
    watch: (inFlight, response) => inFlight.watch('wire', (watcher) => wrapResponse(response, watcher)) ?? response,
  }
}

/**
 * Sends the request that an enclosing `g.call` has already planned. The answer is counted from the wire, because a
 * callback that goes on to make further requests returns only the last answer.
 */
export async function relayForEnclosingCall(inFlight: InFlightRequest, send: () => Promise<Response>, guard: Guard) {
  let response: Response | undefined
  inFlight.isClaimed = true
  // A framework may send the request after its callback has returned, and `close` must wait for it all the same.
  inFlight.reads()
  try {
    response = await send()
  } finally {
    inFlight.markUnread()
    // An SDK's retry after a failure is still the same call.
    inFlight.isClaimed = response?.ok === true
  }
  const answer = response
  if (!inFlight.isClaimed || !guard(() => isReadable(answer))) return answer
  return inFlight.watch('wire', (watcher) => wrapResponse(answer, watcher)) ?? answer
}
