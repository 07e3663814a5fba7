import { asList, asObject, isObject, type Json } from '../util/json'

/** `open` means that no closing event has been seen yet. */
export type Ending = 'complete' | 'error' | 'open'

const ERROR_TYPES = new Set<unknown>(['error', 'response.failed', 'response.error'])
/** Claude's `message_delta` has the final counts, so nothing is lost if the reader leaves before `message_stop`. */
const CLOSING_TYPES = new Set<unknown>([
  'message_delta',
  'message_stop',
  'response.completed',
  'response.incomplete',
  'finish',
])

/** Bedrock names an error in a stream by a key such as `throttlingException`. */
const hasException = (event: Json) => Object.keys(event).some((name) => name.endsWith('Exception') && event[name])

/** What an answer, or one event of its stream, says of how the answer ended, in any format. */
export function readEnding(event: Json): Ending {
  const { type, error, status } = event
  if (ERROR_TYPES.has(type) || error || hasException(event)) return 'error'
  if (event.object === 'error' || (event.object === 'response' && status === 'failed')) return 'error'
  let isClosed = CLOSING_TYPES.has(type)
  for (const choice of asList(event.choices ?? event.candidates)) {
    const { finish_reason, finishReason, error } = asObject(choice)
    const reason = finish_reason ?? finishReason
    if (reason === 'error' || isObject(error)) return 'error'
    if (reason && reason !== 'FINISH_REASON_UNSPECIFIED') isClosed = true
  }
  const stop = event.messageStop ?? event.stopReason ?? asObject(event.promptFeedback).blockReason
  return isClosed || stop ? 'complete' : 'open'
}
