import type { TelemetryBlock, TelemetryEvent, TraceRules } from '../core/protocol/event'

const isSameBlock = (a: TelemetryBlock, b: TelemetryBlock) =>
  a.position === b.position && a.tokens === b.tokens && a.cached === b.cached

/**
 * A run holds thousands of events, which mostly repeat the same blocks, cache rules and names. The returned function
 * interns those: it points each freshly parsed event at the first copy. The duplicates are then collected at once,
 * which saves memory and shortens garbage collections.
 */
export function createPartSharer(): (event: TelemetryEvent) => void {
  const texts = new Map<string, string>()
  const blocks = new Map<string, TelemetryBlock>()
  const rules = new Map<string, TraceRules>()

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
    const rulesText = JSON.stringify(trace.rules)
    trace.rules = rules.get(rulesText) ?? trace.rules
    rules.set(rulesText, trace.rules)
  }
}
