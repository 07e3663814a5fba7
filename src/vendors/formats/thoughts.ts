import { asList, asObject, asText, isObject, type Json } from '../../core/util/json'
import { gather } from '.'
import type { Format } from './shared/types'

/** A thought is a signed thinking block, a reasoning item or the like. It is recognised by its fields, in any format. */

const HOLDERS = new Set(gather(({ thoughts }) => thoughts?.holders))
const SIGNATURES = gather(({ thoughts }) => thoughts?.signatures)
const FIELDS_BY_TYPE = new Map<unknown, string[]>(gather<[string, string[]]>(({ thoughts }) => thoughts?.types))
/** Converse's answers nest a signature most deeply, at six levels. */
const MAX_DEPTH = 8

function readMarks(node: Json): unknown[] | undefined {
  const fields = FIELDS_BY_TYPE.get(node.type)
  if (fields) return fields.map((field) => node[field])
  let mark: unknown
  for (const field of SIGNATURES) mark ??= node[field]
  return mark ? [mark instanceof Uint8Array ? Buffer.from(mark).toString('base64') : mark] : undefined
}

function search(value: unknown, depth: number): string[] | undefined {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined
  if (Array.isArray(value)) {
    for (const item of value) {
      const found = search(item, depth + 1)
      if (found) return found
    }
    return undefined
  }
  const node = value as Json
  const marks = readMarks(node)?.filter((mark): mark is string => typeof mark === 'string' && mark !== '')
  if (marks?.length) return marks
  for (const key in node) {
    const found = HOLDERS.has(key) ? search(node[key], depth + 1) : undefined
    if (found) return found
  }
  return undefined
}

/**
 * What identifies the first thought that a request carries, and then the last: a signature, or an id and an encrypted
 * text. The last is needed because the record of forms may have dropped a long conversation's first.
 */
export function findCarriedThoughts(request: Json, { thoughts }: Format): string[] | undefined {
  const turns = thoughts ? asList(request[thoughts.conversation]) : []
  const first = search(turns, 0)
  for (let at = turns.length - 1; first && at >= 0; at--) {
    const last = search(turns[at], 1)
    if (last) return last[0] === first[0] ? first : [...first, ...last]
  }
  return first
}

/** What an answer, or one event of its stream, says of thoughts. */
export interface ThoughtNews {
  /** What identifies the first thought in it. */
  marks: string[] | undefined
  /** The vendor found that a thought in the request had been made behind another prefix. */
  mismatch: boolean
}

/** An answer or one event of its stream as JSON, which some formats wrap in bytes. */
export const decodeAnswer = (given: unknown, { encoding }: Format) =>
  asObject(encoding ? (encoding.decodeAnswer(given) ?? encoding.decodeEvent(given)) : given)

export function readThoughtNews(answer: Json): ThoughtNews {
  const holders = [answer, answer.message, answer.response, answer.additionalModelResponseFields].filter(isObject)
  const mismatch = holders.some(({ input_transformations }) =>
    asList(input_transformations).some((change) => asText(asObject(change).reason)?.startsWith('prefix_')),
  )
  return { marks: search(answer, 0), mismatch }
}

/** Claude's refusal of a thought that comes back behind another prefix. */
export const REFUSED_THOUGHT = /bound to a different conversation|Invalid \W*signature\W* in \W*(redacted_)?thinking/i
