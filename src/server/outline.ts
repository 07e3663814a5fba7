import { BadRequestError } from '../core/protocol/errors'
import { tryParseJson } from '../core/util/json'
import { type ServerLimits, tooLarge } from './limits'

const PUNCTUATION = Buffer.from('"\\,:[]{}')
const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = PUNCTUATION
/** Most bytes of a batch are digits, and one look-up passes them faster than a comparison with each sign. */
const IS_PUNCTUATION = Uint8Array.from({ length: 256 }, (_, byte) => Number(PUNCTUATION.includes(byte)))

/** The body is at depth 1, and its list of events at depth 2. */
const BATCH_DEPTH = 2

/** An event's place in its batch, and its bytes in the body. */
export interface EventRange {
  index: number
  start: number
  end: number
}

export const notJson = () => new BadRequestError('The body is not valid, uncompressed JSON')

function findClosingQuote(json: Buffer, opening: number): number {
  let at = opening + 1
  while (at < json.length && json[at] !== QUOTE) at += json[at] === BACKSLASH ? 2 : 1
  return at
}

/** Finds the bracket that closes the array or object `levels` above the position `from`. */
function findEnd(json: Buffer, from: number, levels: number): number {
  for (let at = from, open = levels; at < json.length; at++) {
    const byte = json[at]
    if (byte === QUOTE) at = findClosingQuote(json, at)
    else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) open++
    else if ((byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) && --open === 0) return at
  }
  throw notJson()
}

/**
 * Checks a JSON body's size and depth in one pass over its bytes, before parsing, so that a hostile body is never built
 * in memory. In a batch, events that nest too deep are returned, so that only they are rejected.
 */
export function checkOutline(json: Buffer, limits: ServerLimits, isBatch: boolean): EventRange[] {
  const { nesting, bodyNodes, batchEvents } = limits
  const tooDeep: EventRange[] = []
  let [depth, nodes, textStart, textEnd, index, eventStart] = [0, 0, 0, 0, 0, 0]
  let inEvents = false
  let hasEvents = false
  for (let at = 0; at < json.length; at++) {
    const byte = json[at] ?? 0
    if (IS_PUNCTUATION[byte] === 0) continue
    if (byte === QUOTE) {
      textStart = at
      at = textEnd = findClosingQuote(json, at)
    } else if (byte === COMMA) {
      if (inEvents && depth === BATCH_DEPTH && ++index >= batchEvents) {
        throw tooLarge(`A batch may hold at most ${batchEvents} events`)
      }
    } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
      if (--depth < BATCH_DEPTH) inEvents = false
    } else if (byte === COLON || byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
      if (++nodes > bodyNodes) throw tooLarge(`The body holds more than ${bodyNodes} arrays, objects and fields`)
      if (byte === COLON) {
        if (!isBatch || depth !== 1) continue
        inEvents = isEventsName(json, textStart, textEnd)
        // `JSON.parse` would keep only the last list, and silently lose the events in the others.
        if (inEvents && hasEvents) throw new BadRequestError('events: Given twice')
        hasEvents ||= inEvents
        continue
      }
      if (++depth === BATCH_DEPTH) inEvents &&= byte === OPEN_ARRAY
      else if (depth === BATCH_DEPTH + 1) eventStart = at
      if (depth <= nesting) continue
      if (!inEvents || depth <= BATCH_DEPTH) throw new BadRequestError(`The body nests deeper than ${nesting} levels`)
      at = findEnd(json, at + 1, depth - BATCH_DEPTH)
      depth = BATCH_DEPTH
      tooDeep.push({ index, start: eventStart, end: at + 1 })
    }
  }
  return tooDeep
}

/** Whether the quoted key is "events". JSON may write each of its six letters as an escape of six bytes. */
function isEventsName(json: Buffer, opening: number, closing: number): boolean {
  const length = closing - opening - 1
  return length >= 6 && length <= 36 && tryParseJson(json.toString('latin1', opening, closing + 1)) === 'events'
}
