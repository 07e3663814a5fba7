import { createParser } from 'eventsource-parser'
import { attempt } from '../../core/util/guard'
import { tryParseJson } from '../../core/util/json'
import { createAwsEventReader } from './aws-events'
import { keepAlive, readClonedText } from './clone'
import { shadow } from './iterators'
import type { NodeResponse } from './node-response'
import type { Watcher } from './watcher'

/** The parser holds an event in memory until it ends, so a longer one than this is passed on unread. */
const MAX_EVENT_CHARS = 16_000_000
/** A whole answer is kept until it ends too, and may hold images. */
const MAX_JSON_BYTES = 64_000_000

const readContentType = (response: Response) => response.headers.get('content-type')?.toLowerCase() ?? ''

export const isResponse = (value: unknown): value is Response =>
  typeof (value as Response | undefined)?.clone === 'function' && typeof (value as Response).headers?.get === 'function'

/** Undefined for an answer that is not a stream of events. */
function chooseEventReader(type: string) {
  if (type.includes('text/event-stream')) return createEventStreamReader
  return type.includes('application/vnd.amazon.eventstream') ? createAwsEventReader : undefined
}

/** Whether Garner can read this answer's usage. */
export const isReadable = (response: Response) =>
  isResponse(response) &&
  response.body instanceof ReadableStream &&
  (readContentType(response).includes('json') || chooseEventReader(readContentType(response)) !== undefined)

/** Takes the bytes of an event stream, in pieces of any size, and hands on each event's JSON. Never throws. */
function createEventStreamReader(onEvent: (event: unknown) => void): (bytes: Uint8Array) => void {
  const decoder = new TextDecoder()
  const parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onError({ type }) {
      if (type === 'max-buffer-size-exceeded') parser.reset()
    },
    onEvent({ data }) {
      try {
        onEvent(JSON.parse(data))
      } catch {
        // An event that is not JSON, such as OpenAI's closing [DONE], holds no usage.
      }
    },
  })
  return (bytes) => {
    try {
      parser.feed(decoder.decode(bytes, { stream: true }))
    } catch {
      // The chunk is not bytes. It is not read here, but the caller still gets it.
      parser.reset()
    }
  }
}

/** Reads a JSON answer from a clone. A stream is not read, since a clone would defeat back-pressure and abort. */
export function watchResponse(response: Response, watcher: Watcher): void {
  // Only a web stream can be cloned without stalling the caller's half.
  const isUnread = !response.bodyUsed && response.body instanceof ReadableStream && !response.body.locked
  if (!response.ok) watcher.broke({ status: response.status })
  else if (!isUnread || !readContentType(response).includes('json')) watcher.ended()
  else watcher.awaits(readClonedText(response).then((text) => showJson(text, watcher), watcher.ended))
}

function showJson(text: string, watcher: Watcher): void {
  const body = tryParseJson(text)
  // Gemini streams a JSON array unless it is asked for events.
  if (Array.isArray(body)) for (const event of body) watcher.event(event)
  else if (body !== undefined) watcher.whole(body)
  watcher.ended()
}

/** Listens to the bytes as their owner pipes them on, so it neither holds them back nor reads ahead. */
function watchNodeResponse({ ok, status, headerMap, source }: NodeResponse, watcher: Watcher): void {
  const type = String(headerMap['content-type']).toLowerCase()
  const createReader = chooseEventReader(type)
  if (!ok || source.errored) watcher.broke(source.errored ?? { status })
  else if (createReader) {
    watcher.streams(true)
    source.on('data', createReader(watcher.event)).on('end', watcher.ended).on('error', watcher.broke)
  } else if (type.includes('json')) {
    const chunks: Buffer[] = []
    let size = 0
    source.on('data', (chunk: Buffer) => {
      size += chunk.length
      if (size <= MAX_JSON_BYTES) chunks.push(chunk)
    })
    source.on('end', () => showJson(Buffer.concat(chunks).toString(), watcher)).on('error', watcher.ended)
  } else watcher.ended()
}

/** Only the proxy makes one. `instanceof` would put its class into the SDK's bundle. */
const isNodeResponse = (response: object): response is NodeResponse => 'headerMap' in response && 'source' in response

type Origin = Pick<Response, 'url' | 'redirected' | 'type'> & { isImmutable: boolean }

function refuseEdit(): never {
  throw new TypeError('immutable')
}

/** There is no flag for immutable headers, so this tries an edit that would change nothing. */
function readOrigin({ url, redirected, type, headers }: Response): Origin {
  const isMutable = attempt(() => {
    headers.delete('x-garner-absent')
    return true
  })
  return { url, redirected, type, isImmutable: !isMutable }
}

/** Gives a constructed response and its clones what only `fetch` can: `url`, `redirected`, `type` and immutable headers. */
export function withOrigin(response: Response, origin: Origin): Response {
  for (const key of ['url', 'redirected', 'type'] as const) shadow(response, key, origin[key])
  if (origin.isImmutable) for (const key of ['append', 'delete', 'set']) shadow(response.headers, key, refuseEdit)
  shadow(response, 'clone', () => withOrigin(Response.prototype.clone.call(response), origin))
  return response
}

/** The response to hand to the caller of `fetch`: the same one, or for an event stream one that passes its bytes on. */
export function wrapResponse(response: Response, watcher: Watcher): Response {
  if (isNodeResponse(response)) {
    watchNodeResponse(response, watcher)
    return response
  }
  const { body } = response
  const createReader = response.ok && body instanceof ReadableStream && chooseEventReader(readContentType(response))
  if (!createReader) {
    watchResponse(response, watcher)
    return response
  }
  watcher.streams(true)
  const feed = createReader(watcher.event)
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  async function nextBytes(): Promise<Uint8Array | undefined> {
    const { value } = (await reader?.read()) ?? {}
    // A byte stream throws on an empty chunk, so those are skipped.
    return value?.length === 0 ? nextBytes() : value
  }
  const passThrough = new ReadableStream(
    {
      type: 'bytes',
      async pull(controller) {
        watcher.reads()
        if (!reader) {
          reader = body.getReader()
          // An abort or a lost connection fails the stream at once, even between two reads.
          reader.closed.catch((error) => {
            watcher.broke(error)
            controller.error(error)
          })
        }
        const bytes = await nextBytes()
        if (!bytes) {
          watcher.ended()
          controller.close()
          return controller.byobRequest?.respond(0)
        }
        feed(bytes)
        // Enqueueing detaches the chunk's memory, which may belong to a shared pool, so a copy goes in.
        controller.enqueue(typeof bytes === 'string' ? new TextEncoder().encode(bytes) : new Uint8Array(bytes))
      },
      cancel(reason) {
        watcher.ended()
        return (reader ?? body).cancel(reason)
      },
    },
    { highWaterMark: 0 },
  )
  const copy = withOrigin(new Response(passThrough, response), readOrigin(response))
  // Node cancels the body of a response that is collected unread, so the copy keeps the original alive.
  keepAlive(copy, response)
  return copy
}
