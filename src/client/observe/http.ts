import { createParser } from 'eventsource-parser'
import { shadow } from './iterators'
import type { Watcher } from './watcher'

/** An event longer than this is passed on unread. */
const MAX_EVENT_CHARS = 16_000_000

const ORIGINAL = Symbol('garner.original')

const contentTypeOf = (response: Response) => response.headers.get('content-type')?.toLowerCase() ?? ''

export const isResponse = (value: unknown): value is Response =>
  typeof (value as Response | undefined)?.clone === 'function' && typeof (value as Response).headers?.get === 'function'

/** Takes the bytes of an event stream, in pieces of any size, and hands on each event's JSON. Never throws. */
export function eventStreamReader(onEvent: (event: unknown) => void): (bytes: Uint8Array) => void {
  const decoder = new TextDecoder()
  const parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onEvent({ data }) {
      try {
        onEvent(JSON.parse(data))
      } catch {
        // Such as OpenAI's closing [DONE].
      }
    },
  })
  return (bytes) => {
    try {
      parser.feed(decoder.decode(bytes, { stream: true }))
    } catch {
      // An overlong event, or not bytes at all. The caller still gets whatever it is.
      parser.reset()
    }
  }
}

/** Reads a JSON answer from a clone. A clone of a stream would defeat back-pressure and abort, so that goes unseen. */
export function watchResponse(response: Response, watcher: Watcher): void {
  // Only a web stream can be cloned without stalling the caller's half.
  const isReadable = !response.bodyUsed && response.body instanceof ReadableStream && !response.body.locked
  if (!response.ok) watcher.broke({ status: response.status })
  else if (!isReadable || !contentTypeOf(response).includes('json')) watcher.ended()
  else {
    const finish = (body: unknown) => {
      // Gemini streams a JSON array unless it is asked for events.
      if (!Array.isArray(body)) return watcher.whole(body)
      for (const event of body) watcher.event(event)
      watcher.ended()
    }
    watcher.awaits(response.clone().json().then(finish, watcher.ended))
  }
}

/** The response to hand to the caller of `fetch`: the same one, or for an event stream one that passes its bytes on. */
export function watchedResponse(response: Response, watcher: Watcher): Response {
  const { body } = response
  if (!response.ok || !(body instanceof ReadableStream) || !contentTypeOf(response).includes('text/event-stream')) {
    watchResponse(response, watcher)
    return response
  }
  const feed = eventStreamReader(watcher.event)
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  const passing = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        watcher.reading()
        reader ??= body.getReader()
        const { done, value } = await reader.read().catch((error) => {
          watcher.broke(error)
          throw error
        })
        if (done) {
          watcher.ended()
          return controller.close()
        }
        feed(value)
        controller.enqueue(value)
      },
      cancel(reason) {
        watcher.ended()
        return (reader ?? body).cancel(reason)
      },
    },
    { highWaterMark: 0 },
  )
  const copy = new Response(passing, response)
  for (const key of ['url', 'redirected', 'type'] as const) shadow(copy, key, response[key])
  // Node cancels the body of a response that is collected unread, so the copy keeps the original alive.
  shadow(copy, ORIGINAL, response)
  return copy
}
