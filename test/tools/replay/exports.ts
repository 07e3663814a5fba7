// Made-up traffic, and a writer for each log format. The field names are the exporters' own.
import { stringify } from 'yaml'
import { handbook } from '../../../examples/support/handbook'
import { CLAUDE, jsonLines, START_MS } from './support'

export const SECRET = 'sk-secret-0123'
const BEDROCK_ID = `global.anthropic.${CLAUDE}`
const TOOL = { name: 'find_order', description: 'Finds an order.', parameters: { type: 'object', properties: {} } }

/** Two conversations of three turns. The last pause outlasts the cache, so a misread time changes the bill. */
export const calls = [0, 30, 60, 90, 120, 90_000].map((seconds, index) => {
  const turn = Math.floor(index / 2)
  const say = (at) => `Customer ${index % 2}, turn ${at}: where is my order? ${'It is late. '.repeat(40)}`
  const earlier = Array.from({ length: turn }, (_, at) => [
    { role: 'user', content: say(at) },
    { role: 'assistant', content: `Answer ${at}.` },
  ])
  const messages = [...earlier.flat(), { role: 'user', content: say(turn) }]
  const input = Math.round((handbook.length + JSON.stringify(messages).length) / 3.5)
  return { id: `call-${index}`, ms: START_MS + seconds * 1000, messages, text: `Answer ${turn}.`, input, output: 60 }
})

const iso = ({ ms }) => new Date(ms).toISOString()
const zoneless = (call) => iso(call).replace('T', ' ').replace('Z', '000')

const claudeBody = ({ messages }) => ({
  max_tokens: 100,
  system: handbook,
  tools: [{ name: TOOL.name, description: TOOL.description, input_schema: TOOL.parameters }],
  messages,
})
const claudeAnswer = ({ text, input, output }) => ({
  type: 'message',
  role: 'assistant',
  model: CLAUDE,
  content: [{ type: 'text', text }],
  stop_reason: 'end_turn',
  usage: { input_tokens: input, output_tokens: output },
})
const claudeEvents = ({ text, input, output }) => [
  { type: 'message_start', message: { model: CLAUDE, content: [], usage: { input_tokens: input, output_tokens: 1 } } },
  { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } },
  { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: output } },
  { type: 'message_stop' },
]
const chatMessages = ({ messages }) => [{ role: 'system', content: handbook }, ...messages]
const CHAT_SETTINGS = { max_tokens: 100, tools: [{ type: 'function', function: TOOL }] }
const chatAnswer = ({ text, input, output }) => ({
  object: 'chat.completion',
  choices: [{ finish_reason: 'stop', message: { role: 'assistant', content: text } }],
  usage: { prompt_tokens: input, completion_tokens: output },
})

export const own = (call) => ({
  timestamp: iso(call),
  request: { model: CLAUDE, ...claudeBody(call) },
  response: claudeAnswer(call),
})

export const payload = (call) => ({
  id: call.id,
  call_type: 'acompletion',
  status: 'success',
  cache_hit: null,
  startTime: call.ms / 1000,
  model: CLAUDE,
  custom_llm_provider: 'anthropic',
  messages: chatMessages(call),
  model_parameters: { ...CHAT_SETTINGS, max_retries: 2, extra_headers: { authorization: SECRET } },
  response: chatAnswer(call),
  prompt_tokens: call.input,
  completion_tokens: call.output,
})

export const spendLog = (call) => ({
  request_id: call.id,
  call_type: 'acompletion',
  cache_hit: 'None',
  startTime: zoneless(call),
  model: `anthropic/${CLAUDE}`,
  messages: '{}',
  proxy_server_request: JSON.stringify({
    model: 'support-alias',
    messages: chatMessages(call),
    ...CHAT_SETTINGS,
    litellm_call_id: call.id,
    a_field_of_a_later_release: true,
    metadata: { user_api_key: SECRET },
  }),
  response: '{}',
  prompt_tokens: String(call.input),
  completion_tokens: String(call.output),
})

export const langfuse = (call) => ({
  id: call.id,
  project_id: 'project',
  type: 'GENERATION',
  start_time: zoneless(call),
  provided_model_name: CLAUDE,
  input: JSON.stringify(chatMessages(call)),
  model_parameters: '{"max_tokens":"Infinity"}',
  tool_definitions: { [TOOL.name]: JSON.stringify({ description: TOOL.description, parameters: TOOL.parameters }) },
  output: JSON.stringify({ role: 'assistant', content: call.text }),
  usage_details: { input: call.input, output: call.output, total: call.input + call.output },
})

export const helicone = (call) => ({
  request_id: call.id,
  request_created_at: iso(call),
  target_url: 'https://api.anthropic.com/v1/messages',
  response_status: 200,
  cache_reference_id: '00000000-0000-0000-0000-000000000000',
  model: CLAUDE,
  signed_body_url: `https://bodies.example/1?signature=${SECRET}`,
  request_body: own(call).request,
  response_body: claudeAnswer(call),
})

export const toSpan = (call, attributes) => ({
  traceId: 'trace',
  spanId: call.id,
  startTimeUnixNano: `${call.ms}000000`,
  events: [{ name: 'retry' }],
  attributes: Object.entries(attributes).map(([key, value]) => ({
    key,
    value: typeof value === 'number' ? { intValue: String(value) } : { stringValue: value },
  })),
})
const toParts = ({ role, content }) => ({ role, parts: [{ type: 'text', content }] })

export const span = (call, extra = {}) =>
  toSpan(call, {
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': 'anthropic',
    'gen_ai.request.model': CLAUDE,
    'gen_ai.system_instructions': JSON.stringify([{ type: 'text', content: handbook }]),
    'gen_ai.tool.definitions': JSON.stringify([{ type: 'function', ...TOOL }]),
    'gen_ai.input.messages': JSON.stringify(call.messages.map(toParts)),
    'gen_ai.output.messages': JSON.stringify([toParts({ role: 'assistant', content: call.text })]),
    'gen_ai.usage.input_tokens': call.input,
    'gen_ai.usage.output_tokens': call.output,
    ...extra,
  })

const olderSpan = (call) =>
  toSpan(call, {
    'llm.request.type': 'chat',
    'gen_ai.system': 'Anthropic',
    'gen_ai.request.model': CLAUDE,
    ...Object.fromEntries(
      chatMessages(call).flatMap(({ role, content }, at) => [
        [`gen_ai.prompt.${at}.role`, role],
        [`gen_ai.prompt.${at}.content`, content],
      ]),
    ),
    'llm.request.functions.0.name': TOOL.name,
    'llm.request.functions.0.description': TOOL.description,
    'llm.request.functions.0.parameters': JSON.stringify(TOOL.parameters),
    'gen_ai.completion.0.content': call.text,
    'gen_ai.usage.prompt_tokens': call.input,
    'gen_ai.usage.completion_tokens': call.output,
  })

export const bedrock = (call) => ({
  schemaType: 'ModelInvocationLog',
  timestamp: iso(call).replace('.000', ''),
  identity: { arn: SECRET },
  requestId: call.id,
  operation: 'InvokeModelWithResponseStream',
  modelId: BEDROCK_ID,
  input: {
    inputBodyJson: { anthropic_version: 'bedrock-2023-05-31', ...claudeBody(call) },
    inputTokenCount: call.input,
  },
  output: { outputBodyJson: claudeEvents(call), outputTokenCount: call.output },
})

export function harEntry(call) {
  const secrets = { headers: [{ name: 'x-api-key', value: SECRET }], cookies: [{ name: 'session', value: SECRET }] }
  const stream = claudeEvents(call).map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`)
  return {
    startedDateTime: iso(call),
    request: {
      method: 'POST',
      url: `https://me:${SECRET}@api.anthropic.com/v1/messages?key=${SECRET}`,
      queryString: [{ name: 'key', value: SECRET }],
      postData: { text: JSON.stringify({ ...own(call).request, stream: true, api_key: SECRET }) },
      ...secrets,
    },
    response: { status: 200, content: { encoding: 'base64', text: btoa(stream.join('')) }, ...secrets },
  }
}

export const claudeTrace = (call) => {
  const { request, response } = harEntry(call)
  const body = JSON.parse(request.postData.text)
  const stream = claudeEvents(call).map((event) => `data: ${JSON.stringify(event)}\n\n`)
  return {
    request: { timestamp: call.ms / 1000, method: 'POST', url: request.url, headers: { 'x-api-key': SECRET }, body },
    response: { status_code: response.status, body_raw: stream.join('') },
  }
}

function interaction(call) {
  const { url, headers, body } = claudeTrace(call).request
  const answer = { string: JSON.stringify(claudeAnswer(call)) }
  return {
    request: { method: 'POST', uri: url, headers, body: JSON.stringify(body) },
    response: { status: { code: 200 }, headers: { date: [new Date(call.ms).toUTCString()] }, body: answer },
  }
}

const openInferenceSpan = (call) =>
  toSpan(call, {
    'openinference.span.kind': 'LLM',
    'input.value': JSON.stringify({ model: CLAUDE, ...claudeBody(call) }),
    'llm.output_messages.0.message.content': call.text,
    'llm.token_count.prompt': call.input,
    'llm.token_count.completion': call.output,
  })

export const toOtlp = (spans) => ({ resourceSpans: [{ resource: {}, scopeSpans: [{ spans: [] }, { spans }] }] })
export const toHar = (entries) => ({ log: { version: '1.2', pages: [{ id: 'page' }], entries } })
const toCloudWatch = (records) => ({
  messageType: 'DATA_MESSAGE',
  logEvents: records.map((record) => ({ timestamp: 1, message: JSON.stringify(record) })),
})

/** Each gives the text of a file that holds the calls. */
export const WRITERS = {
  'claude-trace': (given) => jsonLines(given.map(claudeTrace)),
  VCR: (given) => stringify({ interactions: given.map(interaction), version: 1 }),
  OpenInference: (given) => JSON.stringify(toOtlp(given.map(openInferenceSpan))),
  'LiteLLM payloads': (given) => jsonLines(given.map(payload)),
  'a LiteLLM spend log': (given) => JSON.stringify(given.map(spendLog), null, 2),
  Langfuse: (given) => jsonLines(given.map(langfuse)),
  Helicone: (given) =>
    `[\n${given
      .toReversed()
      .map((call) => `${JSON.stringify(helicone(call))},\n`)
      .join('')}]`,
  OTLP: (given) => JSON.stringify(toOtlp(given.map((call) => span(call)))),
  "Tempo's older spans": (given) =>
    JSON.stringify({ batches: [{ instrumentationLibrarySpans: [{ spans: given.map(olderSpan) }] }] }, null, 1),
  Bedrock: (given) => jsonLines(given.map(bedrock)),
  CloudWatch: (given) =>
    [given.slice(0, 2), given.slice(2)].map((part) => JSON.stringify(toCloudWatch(part.map(bedrock)))).join(''),
  HAR: (given) => JSON.stringify(toHar(given.map(harEntry)), null, 2),
}
