import { isObject, type Json, objectOf } from '../../providers/json'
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

/** A listener for errors would silence the caller's unhandled rejection, so the error is asked for only after the end. */
function watchEmitter(emitter: Emitter, watcher: Watcher): void {
  const end = () => {
    if (emitter.errored && !emitter.aborted) watcher.awaits(emitter.done().then(watcher.ended, watcher.broke))
    else watcher.ended()
  }
  if (emitter.ended) {
    end()
    return
  }
  watcher.reading()
  for (const name of RAW_EVENTS) emitter.on(name, watcher.event)
  emitter.on('end', end)
}

function watchStream(stream: Json, watcher: Watcher): void {
  const { signal } = objectOf(stream.controller)
  if (signal instanceof AbortSignal) signal.addEventListener('abort', watcher.ended, { once: true })
  if (typeof stream.next === 'function') watchIterator(stream, watcher)
  // OpenAI's `tee()` calls `iterator` directly, and so would pass a watch on the symbol by.
  else watchIterable(stream, typeof stream.iterator === 'function' ? 'iterator' : Symbol.asyncIterator, watcher)
}

/** Watches whatever a callback gave, in place: the caller gets the very same object. */
export function watchResult(result: unknown, watcher: Watcher): void {
  const given = objectOf(result)
  // Bedrock's streams come as a field of the answer.
  const stream = [result, given.stream, given.body].find(isAsyncIterable)
  if (isResponse(result)) watchResponse(result, watcher)
  else if ('data' in given && isResponse(given.response)) watchResult(given.data, watcher)
  else if (typeof given.on === 'function' && typeof given.done === 'function') watchEmitter(result as Emitter, watcher)
  else if (!stream && !isLazy(given)) watcher.whole(result)
  else if (stream && Object.isExtensible(stream)) watchStream(stream, watcher)
  else watcher.ended()
}
