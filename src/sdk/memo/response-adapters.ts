import { tryParseJson } from '../../core/util/json'
import { readClonedText } from '../../vendors/streams/clone'
import { isResponse, withOrigin } from '../../vendors/streams/http'

export interface Captured {
  /** What to store. */
  value: unknown
  /** The vendor's response within it. */
  response: unknown
}

/** How a result of `g.call` or `g.fetch` becomes a stored answer, and how a stored answer becomes a result. */
export interface ResponseAdapter<T> {
  capture(result: T): Captured | undefined | Promise<Captured | undefined>
  revive(value: unknown): T
  /** Whether this caller may be given a stored answer. If not, its own is not stored either. */
  takesStored(): boolean
  signal?: AbortSignal | null | undefined
}

export const adaptCallbackResults = <T>(takesStored: () => boolean): ResponseAdapter<T> => ({
  takesStored,
  capture: (result) => ({ value: result, response: result }),
  revive: (value) => value as T,
})

/** Other headers would be wrong in a replay: cookies and rate limits go stale, and the body is already decoded. */
const KEPT_HEADER = /^(content-type|(x-|x-amzn-)?request-?id)$/

/** As with an answer from the network, reading it fails once the request has been aborted. */
const streamText = (text: string, signal: AbortSignal | null | undefined) =>
  new ReadableStream({
    type: 'bytes',
    pull(controller) {
      signal?.throwIfAborted()
      controller.enqueue(new TextEncoder().encode(text))
      controller.close()
      controller.byobRequest?.respond(0)
    },
  })

export const adaptFetchResponses = (url: URL, signal: AbortSignal | null | undefined): ResponseAdapter<Response> => ({
  signal,
  takesStored: () => !signal?.aborted,
  capture(response) {
    const isReadable = isResponse(response) && response.status === 200 && response.body instanceof ReadableStream
    if (!isReadable || !response.headers.get('content-type')?.includes('json')) return undefined
    // A stored answer would hide the redirect, also from a caller who refuses to follow one.
    if (response.redirected) return undefined
    const headers = [...response.headers].filter(([name]) => KEPT_HEADER.test(name))
    return readClonedText(response).then(
      (text) => ({ value: { headers, text }, response: tryParseJson(text) }),
      () => undefined,
    )
  },
  revive(value) {
    const { headers, text } = value as { headers: [string, string][]; text: string }
    const response = new Response(streamText(text, signal), {
      statusText: 'OK',
      headers: [...headers, ['x-garner-memoized', 'true']],
    })
    return withOrigin(response, {
      url: url.href.replace(/#.*/, ''),
      redirected: false,
      type: 'basic',
      isImmutable: true,
    })
  },
})
