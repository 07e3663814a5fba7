import { asObject, asObjects, type Json } from '../../../core/util/json'
import { CACHE_CONTROL } from '../shared/claude'
import { countDownMarkers, PLACEHOLDER_TURN, truncateTurns } from '../shared/pings'
import type { Pings } from '../shared/types'

/** Tools that the application runs. Any other type may be one that Claude runs, and bills, by itself. */
const CLIENT_TOOL = /^(custom|bash|text_editor|computer|browser|memory|wait)/

function findObstacle({ thinking, output_config, output_format, tool_choice, tools, ...rest }: Json) {
  if (asObject(thinking).type === 'enabled') return 'Claude refuses a request for no answer that has a thinking budget'
  if (asObject(output_config).format ?? output_format)
    return 'Claude refuses a request for no answer that has an output format'
  if (['any', 'tool'].includes(asObject(tool_choice).type as string))
    return 'Claude refuses a request for no answer that forces a tool'
  if (asObject(rest.resumption).token != null) return 'the request resumes a paused turn, with a token for one use'
  if (rest.fallback_credit_token != null && asObjects(rest.messages).at(-1)?.role === 'assistant')
    return 'the request goes on from a refused answer, with a token for one use'
  const hasServerTool = asObjects(tools).some(({ type }) => type != null && !CLIENT_TOOL.test(String(type)))
  if (hasServerTool || (rest.mcp_servers ?? rest.container)) return 'Claude could run one of its own tools for a ping'
  const compacts = asObjects(asObject(rest.context_management).edits).some(({ type }) => /^compact/.test(String(type)))
  return compacts || rest.compaction ? 'Claude could compact the conversation for a ping' : undefined
}

/** The call has redeemed its fallback credit, and Claude refuses that token with another body or after five minutes. */
function build(
  { stream: _stream, fallback_credit_token: _token, ...request }: Json,
  markers?: number,
): Json | undefined {
  const whole = { ...request, max_tokens: 0 }
  if (markers === undefined) return whole
  // A top-level marker would write the placeholder turn.
  const { cache_control: _marker, system, ...opening }: Json = whole
  const truncate = countDownMarkers(CACHE_CONTROL.name, markers)
  const tools = truncate(opening.tools)
  if (tools) return { ...opening, tools, messages: [PLACEHOLDER_TURN] }
  const blocks = truncate(system)
  if (blocks) return { ...opening, system: blocks, messages: [PLACEHOLDER_TURN] }
  const messages = truncateTurns(opening.messages, truncate)
  return messages && { ...opening, ...(system != null && { system }), messages }
}

/** Claude renews a request's cache entries, and gives no answer, when `max_tokens` is 0. */
export const pings: Pings = {
  provider: 'anthropic',
  promptFields: ['system', 'messages'],
  findObstacle,
  build,
  isPing: ({ max_tokens }) => max_tokens === 0,
  awaitsTool: ({ stop_reason, delta }) => (stop_reason ?? asObject(delta).stop_reason) === 'tool_use',
}
