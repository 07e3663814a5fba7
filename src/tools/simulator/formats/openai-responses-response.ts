import { asObject, type Json } from '../../../core/util/json'
import { countPromptTokens } from '../../../vendors/models/cost'
import { replyId, replyText, toolArguments } from '../reply'
import type { Answer, Bill } from '../types'

export type OutputItem = { id: string; status: 'completed' } & (
  | { type: 'reasoning'; summary: []; encrypted_content: string }
  | { type: 'message'; role: 'assistant'; content: [{ type: 'output_text'; text: string; annotations: [] }] }
  | { type: 'function_call'; call_id: string; name: string; arguments: string }
)

export const responseId = (reply: Answer) => `resp_${replyId(reply)}`

export function renderOutput(
  reply: Answer,
  { thinkingSignature: signature }: Pick<Bill, 'thinkingSignature'>,
): OutputItem[] {
  const output: OutputItem[] = []
  const id = replyId(reply)
  const text = replyText(reply)
  const status = 'completed'
  if (signature) {
    // A stored item may come back as its id alone, so the id holds the signature too.
    output.push({ type: 'reasoning', id: `rs_${id}_${signature}`, status, summary: [], encrypted_content: signature })
  }
  if (text) {
    output.push({
      type: 'message',
      id: `msg_${id}`,
      status,
      role: 'assistant',
      content: [{ type: 'output_text', text, annotations: [] }],
    })
  }
  if (reply.toolCall) {
    const { id: call_id = `call_${id}`, name } = reply.toolCall
    output.push({ type: 'function_call', id: `fc_${id}`, status, call_id, name, arguments: toolArguments(reply) })
  }
  return output
}

export function renderResponses(params: Json, bill: Bill, reply: Answer) {
  const { usage } = bill
  return {
    id: responseId(reply),
    object: 'response' as const,
    created_at: Math.floor((reply.atMs ?? 0) / 1000),
    model: String(params.model),
    status: reply.stopReason ? ('incomplete' as const) : ('completed' as const),
    error: null,
    incomplete_details: reply.stopReason ? { reason: reply.stopReason } : null,
    previous_response_id: params.previous_response_id ?? null,
    output: asObject(params.prompt_cache_options).prewarm === true ? [] : renderOutput(reply, bill),
    usage: {
      input_tokens: countPromptTokens(usage),
      input_tokens_details: {
        cached_tokens: usage.cache_read_tokens,
        cache_write_tokens: usage.cache_write_tokens,
        cache_write_tokens_details: {
          ttl_30m_tokens: usage.cache_write_tokens - usage.cache_write_long_tokens,
          ttl_12h_tokens: usage.cache_write_long_tokens,
        },
      },
      output_tokens: usage.output_tokens,
      output_tokens_details: { reasoning_tokens: 0 },
      total_tokens: countPromptTokens(usage) + usage.output_tokens,
    },
  }
}
