import { LRUCache } from 'lru-cache'
import { computeCost, countPromptTokens, findPricesAt, type TokenCounts } from '../../vendors/models/cost'
import { deriveCacheRules } from '../../vendors/models/rules'
import { type Access, PrefixCache, type Timing } from './cache'
import { countImplicitRead } from './formats/gemini'
import { buildHistory } from './formats/openai-responses'
import { renderOutput, responseId } from './formats/openai-responses-response'
import { FORMATS, type Format, openRequest, resolveSpec } from './formats/table'
import { type Measured, measure } from './prefixes'
import { VendorRejection } from './rejection'
import { replyText, toolArguments } from './reply'
import { planAccess, STEP_TOKENS } from './schemes'
import type { Answer, Bill, Block, SimulatorOptions } from './types'

/** Only this many responses can be continued with `previous_response_id`, so that a long replay's memory is bounded. */
const STORED_RESPONSES = 2000

const CHARS_PER_TOKEN = 4

function createPing(cache: PrefixCache, given: Access, timing: Timing, tokens: number) {
  const access = { ...given, prefixes: given.prefixes.map(({ key, tokens }) => ({ key, tokens })) }
  return (nowMs: number): TokenCounts => {
    const readableMs = nowMs + timing.readableMs - timing.nowMs
    const { read, written, writtenLong } = cache.use(access, { ...timing, nowMs, readableMs })
    return {
      input_tokens: tokens - read - written,
      output_tokens: 0,
      cache_read_tokens: read,
      cache_write_tokens: written,
      cache_write_long_tokens: writtenLong,
    }
  }
}

function refuseUnknownCache(): never {
  throw new VendorRejection(403, 'CachedContent not found (or permission denied)')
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

  /** Bills as `bill` does, and also gives a function that bills a ping of this request. That holds none of its text. */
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
    const { charsPerToken = CHARS_PER_TOKEN, firstTokenMs = 500, sizeExplicitCache = refuseUnknownCache } = options
    const isAutomatic = spec.caching === 'automatic'
    const measured = measure(prompt, spec.id, charsPerToken, isAutomatic ? STEP_TOKENS : 0)
    const { short, long = short } = deriveCacheRules(spec)
    const timing = {
      nowMs,
      readableMs: nowMs + (answer.firstTokenMs ?? firstTokenMs),
      shortMs: (prompt.shortSeconds ?? short.seconds) * 1000,
      longMs: long.seconds * 1000,
    }
    // An explicit cache stands ahead of the request, and turns implicit caching off.
    const named = prompt.cachedContent ? sizeExplicitCache(prompt.cachedContent, spec, nowMs) : 0
    const access = planAccess(measured, prompt, context, answer.tokenScale)
    const use = named ? { read: named, written: 0, writtenLong: 0 } : this.cache.use(access, timing)
    const tokens = named + Math.round(measured.tokens * (answer.tokenScale ?? 1))
    const read = named || countImplicitRead(spec, use.read, tokens)
    if (prompt.stored)
      this.responses.set(responseId(answer), buildHistory(prompt, renderOutput(answer, thinking), context))

    // Automatic caches neither charge for writes nor report them.
    const written = isAutomatic ? 0 : use.written
    const answerChars = replyText(answer).length + toolArguments(answer).length
    const usage: TokenCounts = {
      input_tokens: tokens - read - written,
      output_tokens: prompt.onlyWarms ? 0 : (answer.outputTokens ?? Math.ceil(answerChars / charsPerToken)),
      cache_read_tokens: read,
      cache_write_tokens: written,
      cache_write_long_tokens: use.writtenLong,
    }
    const prices = findPricesAt(spec, nowMs, tokens)
    const bill: Bill = { usage, cost: prices && computeCost(usage, prices), ...thinking }
    return { bill, access, timing }
  }
}
