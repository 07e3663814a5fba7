import { promptTokens } from '../../models/cost'
import type { Json } from '../../util/json'
import type { Bill, Reply } from '../types'
import { renderAnthropic } from './anthropic-response'

export function renderConverse(request: Json, bill: Bill, reply: Reply) {
  const { usage } = bill
  const { input_transformations, ...message } = renderAnthropic(request, bill, reply)
  const content = message.content.map((block) => {
    if (block.type === 'text') return { text: block.text }
    if (block.type === 'tool_use') return { toolUse: { toolUseId: block.id, name: block.name, input: block.input } }
    return { reasoningContent: { reasoningText: { text: block.thinking, signature: block.signature } } }
  })
  const cacheDetails = [
    { ttl: '1h', inputTokens: usage.cache_write_long_tokens },
    { ttl: '5m', inputTokens: usage.cache_write_tokens - usage.cache_write_long_tokens },
  ].filter(({ inputTokens }) => inputTokens > 0)
  return {
    output: { message: { role: 'assistant' as const, content } },
    stopReason: message.stop_reason,
    ...(input_transformations && { additionalModelResponseFields: { input_transformations } }),
    usage: {
      inputTokens: usage.input_tokens,
      outputTokens: usage.output_tokens,
      totalTokens: promptTokens(usage) + usage.output_tokens,
      cacheReadInputTokens: usage.cache_read_tokens,
      cacheWriteInputTokens: usage.cache_write_tokens,
      cacheDetails,
    },
    metrics: { latencyMs: 0 },
  }
}
