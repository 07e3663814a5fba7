import type { TelemetryBlock, TelemetryEvent, TraceRules } from '../core/protocol/event'

const isSameBlock = (a: TelemetryBlock, b: TelemetryBlock) =>
  a.position === b.position && a.tokens === b.tokens && a.cached === b.cached

const isSameTier = (a: TraceRules['long'], b: TraceRules['long']) => a?.seconds === b?.seconds && a?.price === b?.price

const areSameRules = (a: TraceRules, b: TraceRules) =>
  a.caching === b.caching &&
  a.minTokens === b.minTokens &&
  a.readPrice === b.readPrice &&
  isSameTier(a.short, b.short) &&
  isSameTier(a.long, b.long)

/**
 * A run holds thousands of events, which mostly repeat the same blocks, cache rules and names. The returned function
 * interns those: it points each freshly parsed event at the first copy. The duplicates are then collected at once,
 * which saves memory and shortens garbage collections.
 */
export function createPartSharer(): (event: TelemetryEvent) => void {
  const texts = new Map<string, string>()
  const blocks = new Map<string, TelemetryBlock>()
  let rules: TraceRules | undefined

  function shareText(text: string): string {
    const known = texts.get(text)
    if (known === undefined) texts.set(text, text)
    return known ?? text
  }

  function shareBlock(block: TelemetryBlock): TelemetryBlock {
    const known = blocks.get(block.hash)
    if (known && isSameBlock(known, block)) return known
    if (known) block.hash = known.hash
    blocks.set(block.hash, block)
    return block
  }

  return (event) => {
    const { trace } = event
    event.model = shareText(event.model)
    event.manifest_version &&= shareText(event.manifest_version)
    event.blocks = event.blocks.map(shareBlock)
    if (!trace) return
    trace.site = shareText(trace.site)
    trace.shape = shareText(trace.shape)
    if (rules && areSameRules(rules, trace.rules)) trace.rules = rules
    else rules = trace.rules
  }
}
