import { LRUCache } from 'lru-cache'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import { deriveCacheRules } from '../../vendors/models/rules'
import { type Access, type CacheUse, PrefixCache, type Timing } from './cache'
import { countImplicitRead } from './formats/gemini'
import { buildHistory } from './formats/openai-responses'
import { FORMATS, type Format, openRequest, resolveSpec } from './formats/table'
import { type Measured, measure } from './prefixes'
import { renderOutput, replyText, responseId, toolArguments } from './reply'
import { planAccess, STEP_TOKENS } from './schemes'
import type { Answer, Bill, Block, SimulatorOptions } from './types'

/** Only this many responses can be continued with `previous_response_id`, so that a long replay's memory is bounded. */
const STORED_RESPONSES = 2000

export const CHARS_PER_TOKEN = 4
/** A typical time from a call's start until its cache writes can be read. */
export const FIRST_TOKEN_MS = 500

const toUsage = (tokens: number, { read, written, writtenLong }: CacheUse, output_tokens = 0): TokenCounts => ({
  input_tokens: tokens - read - written,
  output_tokens,
  cache_read_tokens: read,
  cache_write_tokens: written,
  cache_write_long_tokens: writtenLong,
})

function createPing(cache: PrefixCache, given: Access, timing: Timing, tokens: number) {
  const access = { ...given, prefixes: given.prefixes.map(({ key, tokens }) => ({ key, tokens })) }
  return (nowMs: number): TokenCounts => {
    const readableMs = nowMs + timing.readableMs - timing.nowMs
    return toUsage(tokens, cache.use(access, { ...timing, nowMs, readableMs }))
  }
}

/** What a vendor would bill, for one account. Give it calls in the order in which they start. */
export class VendorSimulator {
  private readonly cache: PrefixCache
  private readonly responses = new LRUCache<string, Block[]>({ max: STORED_RESPONSES })

  constructor(private readonly options: SimulatorOptions = {}) {
    this.cache = new PrefixCache(options)
  }

  /** Throws a `VendorRejection`, and leaves the cache as it was, for a request that the vendor would refuse. */
  bill(format: Format, params: object, nowMs: number, answer: Answer = {}): Bill {
    return this.serve(format, params, nowMs, answer).bill
  }

  /** Like `bill`, but also gives a function that bills a ping of this request without keeping the request's text. */
  billForPings(format: Format, params: object, nowMs: number, answer: Answer) {
    const { bill, access, timing } = this.serve(format, params, nowMs, answer)
    return { usage: bill.usage, ping: createPing(this.cache, access, timing, countPromptTokens(bill.usage)) }
  }

  /** A request's prefixes, by block and at each multiple of `stepTokens`. The cache stays as it is. */
  measure(format: Format, params: object, stepTokens: number): Measured {
    const { prompt, spec } = this.read(format, params)
    return measure(prompt, spec.id, this.options.charsPerToken ?? CHARS_PER_TOKEN, stepTokens)
  }

  private read(format: Format, params: object) {
    const request = openRequest(format, params)
    const spec = resolveSpec(format, request, this.options.models)
    const context = { spec, options: this.options, history: (id: string) => this.responses.get(id) }
    return { request, spec, context, prompt: FORMATS[format].read(request, context) }
  }

  private serve(format: Format, params: object, nowMs: number, answer: Answer) {
    const { options } = this
    const { request, spec, context, prompt } = this.read(format, params)
    const thinking = options.checkPrompt?.(prompt, format, request, spec) ?? {}
    const { charsPerToken = CHARS_PER_TOKEN, firstTokenMs = FIRST_TOKEN_MS, sizeExplicitCache } = options
    const isAutomatic = spec.caching === 'automatic'
    const measured = measure(prompt, spec.id, charsPerToken, isAutomatic ? STEP_TOKENS : 0)
    const { short, long = short } = deriveCacheRules(spec)
    const timing = {
      nowMs,
      readableMs: nowMs + (answer.firstTokenMs ?? firstTokenMs),
      shortMs: (prompt.shortSeconds ?? short.seconds) * 1000,
      longMs: long.seconds * 1000,
    }
    // An explicit cache's tokens come before the request's own, and using one turns implicit caching off.
    const explicit = (prompt.cachedContent && sizeExplicitCache?.(prompt.cachedContent, spec, nowMs)) || 0
    const access = planAccess(measured, prompt, context, answer.tokenScale)
    const use = explicit ? { read: explicit, written: 0, writtenLong: 0 } : this.cache.use(access, timing)
    const tokens = explicit + Math.round(measured.tokens * (answer.tokenScale ?? 1))
    const read = explicit || countImplicitRead(spec, use.read, tokens)
    if (prompt.stored)
      this.responses.set(
        responseId(answer),
        buildHistory(prompt, renderOutput(answer, thinking.thinkingSignature), context),
      )

    // Automatic caches neither charge for writes nor report them.
    const written = isAutomatic ? 0 : use.written
    const answerChars = replyText(answer).length + toolArguments(answer).length
    const output = prompt.onlyWarms ? 0 : (answer.outputTokens ?? Math.ceil(answerChars / charsPerToken))
    const bill: Bill = { usage: toUsage(tokens, { ...use, read, written }, output), ...thinking }
    return { bill, access, timing }
  }
}
