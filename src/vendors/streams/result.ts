import { asObject, isObject, type Json } from '../../core/util/json'
import { isResponse, watchResponse } from './http'
import { watchIterable, watchIterator } from './iterators'
import type { Watcher } from './watcher'

interface Emitter {
  on(name: string, listener: (event: unknown) => void): unknown
  done(): Promise<void>
  ended?: boolean
  errored?: boolean
  aborted?: boolean
}

/** What Anthropic's helper, OpenAI's Chat helper and its Responses helper call the vendor's raw events. */
const RAW_EVENTS = ['streamEvent', 'chunk', 'event']

const isAsyncIterable = (value: unknown): value is Json =>
  isObject(value) && typeof (value as Partial<AsyncIterable<unknown>>)[Symbol.asyncIterator] === 'function'

/** A framework's result, such as `streamText`'s, whose getters start work and make promises that nobody would handle. */
const isLazy = (result: Json) => 'usage' in result && !Object.hasOwn(result, 'usage')

/** Listening for `error` would hide a rejection that the caller does not handle, so the error is read after `end`. */
function watchEmitter(emitter: Emitter, watcher: Watcher): void {
  const end = () => {
    if (emitter.errored && !emitter.aborted) watcher.awaits(emitter.done().then(watcher.ended, watcher.broke))
    else watcher.ended()
  }
  if (emitter.ended) {
    end()
    return
  }
  watcher.streams(false)
  watcher.emits()
  for (const name of RAW_EVENTS) emitter.on(name, watcher.event)
  emitter.on('end', end)
}

function watchStream(stream: Json, watcher: Watcher): void {
  const { signal } = asObject(stream.controller)
  // An SDK aborts its stream just before it throws an error. Waiting one tick lets that error be recorded.
  const endSoon = () => watcher.awaits(new Promise((resolve) => setImmediate(resolve)).then(watcher.ended))
  if (signal instanceof AbortSignal) signal.addEventListener('abort', endSoon, { once: true })
  // A generator may send its request only when it is first read. An SDK makes its stream once the response has come.
  watcher.streams(signal !== undefined)
  if (typeof stream.next === 'function') watchIterator(stream, watcher)
  // OpenAI's `tee()` calls `iterator` directly, so watching only `Symbol.asyncIterator` would miss it.
  else watchIterable(stream, typeof stream.iterator === 'function' ? 'iterator' : Symbol.asyncIterator, watcher)
}

/** Watches whatever a callback returned, in place, so that the caller gets the very same object. */
export function watchResult(result: unknown, watcher: Watcher): void {
  const given = asObject(result)
  // Its request has yet to go out, perhaps through `g.fetch`, so the call stays open.
  if (isLazy(given)) return
  // Bedrock's streams come as a field of the answer.
  const stream = [result, given.stream, given.body].find(isAsyncIterable)
  if (isResponse(result)) watchResponse(result, watcher)
  else if ('data' in given && isResponse(given.response)) watchResult(given.data, watcher)
  else if (typeof given.on === 'function' && typeof given.done === 'function') watchEmitter(result as Emitter, watcher)
  else if (!stream) watcher.whole(result)
  else if (Object.isExtensible(stream)) watchStream(stream, watcher)
  else watcher.ended()
}
