import type { Answer } from './types'

export const replyText = ({ text, toolCall }: Answer) => text ?? (toolCall ? '' : 'OK.')

export const toolArguments = ({ toolCall }: Answer) => (toolCall ? JSON.stringify(toolCall.input ?? {}) : '')

export const replyId = ({ id }: Answer) => id ?? 'simulated'

export const responseId = (reply: Answer) => `resp_${replyId(reply)}`

type OutputItem = { id: string; status: 'completed' } & (
  | { type: 'reasoning'; summary: []; encrypted_content: string }
  | { type: 'message'; role: 'assistant'; content: [{ type: 'output_text'; text: string; annotations: [] }] }
  | { type: 'function_call'; call_id: string; name: string; arguments: string }
)

/** The answer as items of OpenAI's Responses format, which `previous_response_id` brings into a later prompt. */
export function renderOutput(reply: Answer, signature: string | undefined): OutputItem[] {
  const output: OutputItem[] = []
  const id = replyId(reply)
  const text = replyText(reply)
  const status = 'completed'
  if (signature) {
    // A stored item may come back as its id alone, so the id holds the signature too.
    output.push({ type: 'reasoning', id: `rs_${id}_${signature}`, status, summary: [], encrypted_content: signature })
  }
  if (text) {
    const part = { type: 'output_text' as const, text, annotations: [] as [] }
    output.push({ type: 'message', id: `msg_${id}`, status, role: 'assistant', content: [part] })
  }
  if (reply.toolCall) {
    const { id: call_id = `call_${id}`, name } = reply.toolCall
    output.push({ type: 'function_call', id: `fc_${id}`, status, call_id, name, arguments: toolArguments(reply) })
  }
  return output
}
