import type { Attributes } from '@opentelemetry/api'
import type { TelemetryEvent, Usage } from '../../core/protocol/event'
import { billEvent } from '../../vendors/billing/event-prices'
import { estimatePingSaving } from '../../vendors/billing/savings'
import { countPromptTokens } from '../../vendors/models/cost'

/** OpenTelemetry's names for the providers that Garner names differently. */
const PROVIDER_NAMES: Record<string, string> = {
  azure: 'azure.ai.openai',
  bedrock: 'aws.bedrock',
  google: 'gcp.gemini',
  mistral: 'mistral_ai',
  vertex: 'gcp.vertex_ai',
  xai: 'x_ai',
}

export const describeRequest = (operation: string, provider: string, sentModel: string): Attributes => ({
  'gen_ai.operation.name': operation,
  'gen_ai.provider.name': PROVIDER_NAMES[provider] ?? provider,
  'gen_ai.request.model': sentModel,
})

export const addPrefix = (prefix: string, values: Record<string, string | number> = {}): Attributes =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [prefix + name, value]))

export const describeTags = (tags: Record<string, string> | undefined) => addPrefix('garner.tag.', tags)

/** Keyed by the last part of each attribute name. In the conventions, input includes cache reads and writes. */
export const countTokens = (usage: Usage | null): Record<string, number> =>
  usage
    ? {
        input_tokens: countPromptTokens(usage),
        output_tokens: usage.output_tokens,
        'cache_read.input_tokens': usage.cache_read_tokens,
        'cache_write.input_tokens': usage.cache_write_tokens,
      }
    : {}

/** The dollars that the reports count, keyed by the last part of each attribute name. Unknown ones are left out. */
export function priceEvent(event: TelemetryEvent): Record<string, number> {
  const { usage, avoided, cache_fees_usd = 0 } = event
  if (typeof avoided?.cost_usd === 'number') return { avoided_cost_usd: avoided.cost_usd }
  const cost = usage && billEvent(event)
  if (!cost) return {}
  const { input, output, inputUncached } = cost
  // With no caching there would be no ping, so it adds nothing to that baseline.
  if (event.ping) return { cost_usd: input + output, ping_cost_usd: input + output }
  const saving = estimatePingSaving(event)
  return {
    cost_usd: input + output + cache_fees_usd,
    cost_without_caching_usd: inputUncached + output,
    ...(saving !== undefined && { estimated_ping_savings_usd: saving }),
  }
}
