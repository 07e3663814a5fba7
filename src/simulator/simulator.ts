import { costOf, pricesAt, type TokenCounts } from '../models/cost'
import { cacheRules } from '../models/rules'
import { PrefixCache } from './cache'
import { FORMATS, type Format, rejectingAs, specOf } from './formats/table'
import { hasField, type Json, objectOf } from './json'
import { measure } from './prefixes'
import { checkThinking } from './preserved-thinking'
import { InvalidRequest, UNKNOWN_FIELD } from './rejection'
import { replyText, toolArguments } from './reply'
import { accessOf, STEP_TOKENS } from './schemes'
import type { Bill, Reply, SimulatorOptions } from './types'

/** The answer to bill for. */
export interface Answer extends Reply {
  /** Replaces the count that the reply's length gives. */
  outputTokens?: number
  /** Replaces the simulator's option, for this call. */
  firstTokenMs?: number
}

/** What a vendor would bill, for one account. Give it calls in the order in which they start. */
export class VendorSimulator {
  private readonly cache: PrefixCache

  constructor(private readonly options: SimulatorOptions = {}) {
    this.cache = new PrefixCache(options)
  }

  /** How many records the cache holds, counting expired ones that have not been swept yet. */
  get size(): number {
    return this.cache.size
  }

  /** Throws a `VendorRejection`, and leaves the cache as it was, for a request that the vendor would refuse. */
  bill(format: Format, params: object, nowMs: number, answer: Answer = {}): Bill {
    const request = objectOf(params)
    const { context, prompt, thinkingSignature } = rejectingAs(format, () => this.accept(format, request))
    const { spec } = context
    const { charsPerToken = 4, firstTokenMs = 500 } = this.options
    const isAutomatic = spec.caching === 'automatic'
    const measured = measure(prompt, spec.id, charsPerToken, isAutomatic ? STEP_TOKENS : 0)
    const { short, long = short } = cacheRules(spec)
    const use = this.cache.use(accessOf(measured, prompt, context), {
      nowMs,
      readableMs: nowMs + (answer.firstTokenMs ?? firstTokenMs),
      shortMs: (prompt.shortSeconds ?? short.seconds) * 1000,
      longMs: long.seconds * 1000,
    })

    // Automatic caches neither charge for writes nor report them.
    const written = isAutomatic ? 0 : use.written
    const answerChars = request.max_tokens === 0 ? 0 : replyText(answer).length + toolArguments(answer).length
    const usage: TokenCounts = {
      input_tokens: measured.tokens - use.read - written,
      output_tokens: answer.outputTokens ?? Math.ceil(answerChars / charsPerToken),
      cache_read_tokens: use.read,
      cache_write_tokens: written,
      cache_write_long_tokens: use.writtenLong,
    }
    const prices = pricesAt(spec, nowMs, measured.tokens)
    return { usage, cost: prices && costOf(usage, prices), ...(thinkingSignature && { thinkingSignature }) }
  }

  private accept(format: Format, request: Json) {
    const { options } = this
    if (options.rejectField && hasField(request, options.rejectField)) {
      throw new InvalidRequest(options.rejectField, UNKNOWN_FIELD)
    }
    const context = { spec: specOf(format, request, options.models), options }
    const prompt = FORMATS[format].read(request, context)
    return { context, prompt, thinkingSignature: checkThinking(prompt, options) }
  }
}
