import { LRUCache } from 'lru-cache'
import { computeCost, findPricesAt, type TokenCounts } from '../models/cost'
import { deriveCacheRules } from '../models/rules'
import { PrefixCache } from './cache'
import { countImplicitRead } from './formats/gemini'
import { buildHistory } from './formats/openai-responses'
import { renderOutput, responseId } from './formats/openai-responses-response'
import { FORMATS, type Format, openRequest, resolveSpec } from './formats/table'
import { measure } from './prefixes'
import { VendorRejection } from './rejection'
import { replyText, toolArguments } from './reply'
import { planAccess, STEP_TOKENS } from './schemes'
import type { Answer, Bill, Block, SimulatorOptions } from './types'

/** Only this many responses can be continued with `previous_response_id`, so that a long replay's memory is bounded. */
const STORED_RESPONSES = 2000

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
    const { options } = this
    const request = openRequest(format, params)
    const spec = resolveSpec(format, request, options.models)
    const context = { spec, options, history: (id: string) => this.responses.get(id) }
    const prompt = FORMATS[format].read(request, context)
    const thinking = options.checkPrompt?.(prompt, format, request, spec) ?? {}
    const { charsPerToken = 4, firstTokenMs = 500, sizeExplicitCache = refuseUnknownCache } = options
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
    const use = named
      ? { read: named, written: 0, writtenLong: 0 }
      : this.cache.use(planAccess(measured, prompt, context), timing)
    const tokens = named + measured.tokens
    const read = named || countImplicitRead(spec, use.read, tokens)
    if (prompt.stored)
      this.responses.set(responseId(answer), buildHistory(prompt, renderOutput(answer, thinking), context))

    // Automatic caches neither charge for writes nor report them.
    const written = isAutomatic ? 0 : use.written
    const answerChars = prompt.onlyWarms ? 0 : replyText(answer).length + toolArguments(answer).length
    const usage: TokenCounts = {
      input_tokens: tokens - read - written,
      output_tokens: answer.outputTokens ?? Math.ceil(answerChars / charsPerToken),
      cache_read_tokens: read,
      cache_write_tokens: written,
      cache_write_long_tokens: use.writtenLong,
    }
    const prices = findPricesAt(spec, nowMs, tokens)
    return { usage, cost: prices && computeCost(usage, prices), ...thinking }
  }
}
