import { randomInt, randomUUID } from 'node:crypto'
import type { Json } from '../../core/util/json'
import { takesMarkers } from '../../learning/planner/candidates'
import type { Cut } from '../../learning/planner/rewrites'
import { Hasher } from '../../vendors/prompt/hasher'
import { splitIntoSpans } from '../../vendors/prompt/spans'
import type { Span, Ttl } from '../../vendors/prompt/types'
import type { Draft } from './apis'
import { type Allowance, boundRequest } from './budget'
import type { Target } from './target'

/** Each word is a token at least. They are short because the maximum cost counts a token for every byte. */
const WORDS = 'ant bag bed box bus cap car cat cup dog egg fan fox hat ink jam key map net oak pen pot sea sun'.split(
  ' ',
)
/** Three letters and a space. */
export const BYTES_PER_WORD = 4

/** The answer is one word, but a model may think first, and OpenAI can report no usage for an answer that is cut off. */
const SHORT_ANSWER_TOKENS = 256

/** A made-up text. Its opening is new each time, so nothing that was cached before can match it. */
export function makeUpText(words: number): string {
  const list = Array.from({ length: words }, () => WORDS[randomInt(WORDS.length)])
  return `Batch ${randomUUID()} of a cache test has these made-up labels: ${list.join(' ')}.`
}

export const toUserTurn = (content: string) => ({ role: 'user', content })

/** A system prompt, and a question that is new each time. */
export const draftQuestion = (system: string[]): Draft => ({
  system,
  turns: [toUserTurn(`This is request ${randomInt(1e8, 1e9)}. Reply with the word OK.`)],
  maxOutput: SHORT_ANSWER_TOKENS,
})

export interface Changes {
  /** Each marker goes at the end of a block, or on the cut at `offset`. Block -1 is the last. */
  markers?: { block: number; offset?: number; ttl: Ttl }[]
  cuts?: Cut[]
  cacheKey?: string
}

/** The application's request, with the changes made by the same writer as in a real call. */
export function buildRequest({ api, model, rules }: Target, draft: Draft, changes: Changes = {}): Json {
  const { markers = [], cuts = [], cacheKey } = changes
  const request = api.build(model, draft)
  const { blocks, settings } = api.format.read(request, rules)
  const search = { mayDivergeBetween: () => false, shortest: 0, required: cuts }
  const { spans } = splitIntoSpans(blocks, settings, model, new Hasher(undefined), search)
  const findSpan = (block: number, offset = 0) =>
    spans.find(
      (span) => span.position === (block < 0 ? blocks.length + block : block) && span.offset === offset,
    ) as Span
  const edits = {
    blocks,
    reordered: [],
    cuts: cuts.map((cut) => findSpan(...cut)),
    markers: markers.map(({ block, offset, ttl }) => ({ span: findSpan(block, offset), ttl })),
    cacheable: takesMarkers(rules) && markers.length > 0,
    cacheKey,
  }
  return api.format.write(request, edits, rules).request
}

/** A request to send, and the most that it can be billed for. */
export type Probe = { request: Json; allowance: Allowance }

export function buildProbe(target: Target, draft: Draft, changes: Changes = {}): Probe {
  const request = buildRequest(target, draft, changes)
  return { request, allowance: boundRequest(request, draft.maxOutput, changes.markers?.[0]?.ttl) }
}
