import { asList, asObject, asObjects, type Json } from '../../../core/util/json'
import { BREAKPOINT } from '../shared/openai-caching'
import { countDownMarkers, truncateTurns } from '../shared/pings'
import type { Pings } from '../shared/types'

/** Tools that the application runs. Any other type may be one that OpenAI runs, and bills, by itself. */
const CLIENT_TOOL = /^(function|custom|namespace|local_shell|apply_patch|computer)/
const CLIENT_TOOL_CALL = /^(function|custom_tool|local_shell|apply_patch|computer)_call$/

/** A shell and a tool search can run on either side. */
const runsInApplication = ({ environment, execution }: Json) =>
  asObject(environment).type === 'local' || execution === 'client'

const isClientTool = (tool: Json) => CLIENT_TOOL.test(String(tool.type)) || runsInApplication(tool)

function isToolCall(given: unknown): boolean {
  const item = asObject(given)
  if (item.type === 'shell_call') return item.environment == null || runsInApplication(item)
  return item.type === 'tool_search_call' ? runsInApplication(item) : CLIENT_TOOL_CALL.test(String(item.type))
}

function findObstacle({ tools, context_management, input, background_options }: Json) {
  if (asObject(background_options).completion_window != null)
    return 'a call with a completion window has a cache that a ping does not reach'
  if (!asObjects(tools).every(isClientTool)) return 'OpenAI could run one of its own tools for a ping'
  const compacts =
    asObjects(context_management).some(({ type }) => type === 'compaction') ||
    asList(input).some((item) => asObject(item).type === 'compaction_trigger')
  return compacts ? 'OpenAI could compact the conversation for a ping' : undefined
}

function build(given: Json, markers?: number): Json | undefined {
  const {
    stream: _stream,
    stream_options: _options,
    background: _background,
    background_options: _backgroundOptions,
    ...request
  } = given
  const options = { ...asObject(request.prompt_cache_options), prewarm: true }
  const whole = { ...request, store: false, prompt_cache_options: options }
  if (markers === undefined) return whole
  const input = truncateTurns(request.input, countDownMarkers(BREAKPOINT.name, markers))
  // Implicit mode would write the placeholder turn.
  return input && { ...whole, input, prompt_cache_options: { ...options, mode: 'explicit' } }
}

/** OpenAI loads a request into its cache, and gives no answer, when `prewarm` is set. */
export const pings: Pings = {
  provider: 'openai',
  promptFields: ['instructions', 'input'],
  findObstacle,
  build,
  isPing: ({ prompt_cache_options: options }) => !!asObject(options).prewarm,
  awaitsTool: ({ output, item }) => (item ? isToolCall(item) : asList(output).some(isToolCall)),
}
