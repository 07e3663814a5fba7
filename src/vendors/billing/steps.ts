import { asList, asObject, asText, isObject, type Json } from '../../core/util/json'
import { readUsage } from '../formats/usage'
import type { TokenCounts } from '../models/cost'

/** One run of one model within a call. */
export interface Step {
  usage: TokenCounts
  /** Set where it is not the model that answered. */
  model?: string | undefined
  /** An advisor runs at standard speed, whatever the call's. */
  isAdvisor?: boolean
  /** False for a refusal that is free, and null where that is unknown. */
  isBilled?: boolean | null
}

const BILLED_REFUSALS = new Set<unknown>(['bio', 'frontier_llm', 'reasoning_extraction'])
const FREE_REFUSALS = new Set<unknown>(['cyber', 'cryptanalysis', 'general_harms', null])

/** Whether Anthropic bills a refusal that came before any output. It depends on the category. */
function isRefusalBilled(details: unknown): boolean | null {
  const category = details === null ? null : asObject(details).category
  return BILLED_REFUSALS.has(category) || (FREE_REFUSALS.has(category) ? false : null)
}

/** Claude can run several models in one call: to compact, to advise, or to answer what another refused. */
export class Steps {
  /** The last model that took over after a refusal. A stream's opening event still names the first model. */
  fallbackModel: string | undefined
  private iterations: Json[] = []
  /** Why each model that handed over refused, in order. */
  private readonly triggers: unknown[] = []
  private hasOutput = false
  private isBilled: boolean | null = true

  /** Takes a whole answer or an event, and the usage object within it. */
  read(event: Json, usage: Json): void {
    const { content, content_block, delta, type } = event
    for (const block of content_block ? [content_block] : asList(content)) this.readBlock(asObject(block))
    if (type === 'content_block_delta' || event.contentBlockDelta) this.hasOutput = true
    if (Array.isArray(usage.iterations)) {
      this.iterations = usage.iterations.filter(isObject)
      const fallback = this.iterations.findLast((step) => step.type === 'fallback_message')
      this.fallbackModel = asText(fallback?.model) ?? this.fallbackModel
    }
    const stop = asObject(delta ?? event.messageStop ?? event)
    const isRefusal = (stop.stop_reason ?? stop.stopReason) === 'refusal'
    if (!isRefusal || this.hasOutput || (usage.output_tokens ?? usage.outputTokens)) return
    const { stop_details } = asObject(stop.additionalModelResponseFields ?? stop)
    this.isBilled = isRefusalBilled(stop_details)
  }

  /** The answering model's steps come first. `total` is the top-level usage, which covers only those. */
  list(total: TokenCounts, requestedModel: string): Step[] {
    const { fallbackModel, isBilled } = this
    if (this.iterations.length === 0) return [{ usage: total, isBilled }]
    const answering: Step[] = []
    const others: Step[] = []
    let handovers = 0
    for (const iteration of this.iterations) {
      const usage = readUsage({ usage: iteration })
      if (!usage) continue
      const { type } = iteration
      const model = asText(iteration.model)
      if (type === 'message' && fallbackModel !== undefined && model !== fallbackModel) {
        const trigger = this.triggers[handovers] ?? null
        const isEmpty = usage.output_tokens === 0
        if (isEmpty) handovers++
        others.push({ usage, model: model ?? requestedModel, isBilled: !isEmpty || isRefusalBilled(trigger) })
      } else if (type === 'message' || type === 'fallback_message') answering.push({ usage, isBilled })
      else if (type === 'advisor_message') others.push({ usage, model, isAdvisor: true, isBilled: model ? true : null })
      else others.push({ usage, model })
    }
    return [...(answering.length > 1 ? answering : [{ usage: total, isBilled }]), ...others]
  }

  private readBlock(block: Json): void {
    if (block.type !== 'fallback') {
      this.hasOutput = true
      return
    }
    this.triggers.push(block.trigger)
    this.fallbackModel = asText(asObject(block.to).model) ?? this.fallbackModel
  }
}
