import type { Guard } from '../../core/util/guard'
import type { Json } from '../../core/util/json'
import { withDeadline } from '../../core/util/waiting'
import { mayRefuseField } from '../../vendors/formats/refusals'
import { cloneBody } from '../../vendors/streams/clone'
import { isReadable, isResponse, wrapResponse } from '../../vendors/streams/http'
import { watchResult } from '../../vendors/streams/result'
import type { SignBody } from '../bedrock/signature'
import type { CheckedOptions } from '../options/call-options'
import { readStatedTimeoutMs, type Waiter } from '../stagger'
import { type CallOwner, runAsEnclosingCall } from './enclosing-call'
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
  owner: CallOwner,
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
        if (isResponse(result)) inFlight.noteAnswerBegan()
        watchResult(result, watcher)
      })
      return result
    },
  }
}

export function sendThroughFetch(
  inner: typeof fetch,
  { body, stringify, withBody, unedited, signBody, signal, headers }: FetchRequest,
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
      const json = inFlight.request === body ? undefined : guard(() => stringify(inFlight.request))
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
  inFlight.isRelayed = true
  // A framework may send the request after its callback has returned, and `close` must wait for it all the same.
  inFlight.reads()
  try {
    response = await send()
  } finally {
    inFlight.markUnread()
    // An SDK's retry after a failure is still the same call.
    inFlight.isRelayed = response?.ok === true
  }
  const answer = response
  if (!inFlight.isRelayed || !guard(() => isReadable(answer))) return answer
  return inFlight.watch('wire', (watcher) => wrapResponse(answer, watcher)) ?? answer
}

/** `fetch` resolves on the headers, so a body that stalls or never ends must not keep the response from the caller. */
const PATIENCE_MS = 5000
const MAX_CHARS = 1_000_000

async function readBodyStart(response: Response, signal: AbortSignal): Promise<string> {
  if (!(response.body instanceof ReadableStream)) return response.text()
  const reader = response.body.getReader()
  // The connection closes only when both copies of the body are cancelled, so this copy must not be left open.
  const stop = () => void reader.cancel().catch(() => {})
  signal.addEventListener('abort', stop)
  const decoder = new TextDecoder()
  let text = ''
  while (text.length < MAX_CHARS) {
    const { done, value } = await reader.read()
    if (done) return text
    text += decoder.decode(value, { stream: true })
  }
  stop()
  return text
}

/** A failed response as the safety net reads it. The caller can still read the body. Never rejects. */
export async function readFailedResponse(response: Response): Promise<{ status: number; message?: string }> {
  const { status } = response
  if (!mayRefuseField(status)) return { status }
  const reading = withDeadline(PATIENCE_MS, (signal) => readBodyStart(cloneBody(response), signal), 'awaited')
  return { status, message: await reading.catch(() => undefined) }
}
