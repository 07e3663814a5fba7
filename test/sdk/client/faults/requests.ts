import { assistant, claude, gpt, text, user, words } from '../../../tools/simulator/support'

/** A request in each format with something of everything, and a way to tell what a model would read in it. */

const RULES = `${words(2500, 'rules')}\n\n${words(300, 'today')}`
const QUESTION = `${words(1500, 'report')}\n\nWhy?`
const schema = { type: 'object', properties: { z: { type: 'string' }, a: { type: 'string' } } }
const tools = (make) => ['b', 'a'].map((name) => make({ name, description: words(100, name) }))

const forClaude = {
  max_tokens: 9,
  tools: tools((tool) => ({ ...tool, input_schema: schema })),
  system: [text(RULES), text('Be brief.')],
  messages: [
    user(QUESTION),
    assistant([
      { type: 'thinking', thinking: 'Hm.', signature: 'signed' },
      { type: 'tool_use', id: 't', name: 'a', input: { z: 'x' } },
    ]),
    user([{ type: 'tool_result', tool_use_id: 't', content: [text('Found.')] }, text('Go on.')]),
  ],
}

const forChat = {
  tools: tools((tool) => ({ type: 'function', function: { ...tool, parameters: schema } })),
  messages: [
    { role: 'system', content: [text(RULES), text('Be brief.')] },
    user(QUESTION),
    { role: 'assistant', tool_calls: [{ id: 't', type: 'function', function: { name: 'a', arguments: '{}' } }] },
    { role: 'tool', tool_call_id: 't', content: 'Found.' },
  ],
}

export const REQUESTS = {
  anthropic: claude(forClaude),
  'bedrock-invoke': { modelId: 'anthropic.claude-sonnet-4-6', body: forClaude },
  'openai-chat': gpt(forChat),
  openrouter: { model: 'anthropic/claude-sonnet-4.6', ...forChat },
  'openai-responses': {
    model: 'gpt-6-sol',
    instructions: 'Be brief.',
    tools: tools((tool) => ({ type: 'function', ...tool, parameters: schema })),
    input: [
      { role: 'developer', content: [{ type: 'input_text', text: RULES }] },
      user(QUESTION),
      { type: 'function_call', call_id: 't', name: 'a', arguments: '{}' },
      { type: 'function_call_output', call_id: 't', output: 'Found.' },
    ],
  },
  'bedrock-converse': {
    modelId: 'anthropic.claude-sonnet-4-6',
    toolConfig: { tools: tools((tool) => ({ toolSpec: { ...tool, inputSchema: { json: schema } } })) },
    system: [{ text: RULES }, { text: 'Be brief.' }],
    messages: [
      user([{ text: QUESTION }]),
      assistant([{ toolUse: { toolUseId: 't', name: 'a', input: {} } }]),
      user([{ toolResult: { toolUseId: 't', content: [{ text: 'Found.' }] } }]),
    ],
  },
  gemini: {
    model: 'gemini-2.5-pro',
    config: {
      systemInstruction: { parts: [{ text: RULES }, { text: 'Be brief.' }] },
      tools: [{ functionDeclarations: tools((tool) => ({ ...tool, parameters: schema })) }],
    },
    contents: [{ role: 'user', parts: [{ text: QUESTION }] }, 'Go on.'],
  },
}

/** InvokeModel's body is kept open above, so that it can be mutated. */
export const packed = (request) => (request.body ? { ...request, body: JSON.stringify(request.body) } : request)
const unpacked = (request) => (request.body ? { ...request, body: JSON.parse(request.body) } : request)

const ADDED = ['cache_control', 'prompt_cache_breakpoint', 'prompt_cache_options', 'prompt_cache_key', 'cachePoint']
/** What a text gains when it becomes a block. */
const WRAPPING = ['text', 'input_text']

const paragraphsByText = new Map()

/** The same few long texts come up in thousands of cases, and splitting them is slow. */
function splitParagraphs(text) {
  if (!paragraphsByText.has(text)) paragraphsByText.set(text, text.split(/(?<=\n\n)/))
  return paragraphsByText.get(text)
}

function listLeaves(value, path = '') {
  if (typeof value === 'string') return splitParagraphs(value).map((paragraph) => [path, paragraph])
  if (typeof value !== 'object' || value === null) return [[path, value]]
  if (Array.isArray(value)) return value.flatMap((item) => listLeaves(item, path))
  return Object.entries(value).flatMap(([key, item]) => {
    if (ADDED.includes(key) || (key === 'type' && WRAPPING.includes(item))) return []
    return listLeaves(item, key === 'text' ? path : `${path}.${key}`)
  })
}

const MAY_MOVE = /^(\.body|\.config|\.toolConfig)?\.(tools|system|systemInstruction)\b/

/**
 * Every value in a request, in order, whatever its shape: the simulator reads only valid ones. It is blind to markers,
 * to cuts at blank lines, and to the order of tools and of system text.
 */
export function listContent(request) {
  const open = unpacked(request)
  // A lone text stands for one user message.
  const input = typeof open.input === 'string' ? { input: [user(open.input)] } : {}
  const turns = [open.messages, open.input].find(Array.isArray) ?? []
  const system = turns.filter((turn) => turn?.role === 'system' || turn?.role === 'developer')
  const movable = new Set(system.flatMap((turn) => listLeaves(turn.content)).map(([, value]) => value))
  const leaves = listLeaves({ ...open, ...input })
  const mayMove = ([path, value]) => MAY_MOVE.test(path) || movable.has(value)
  const spelled = (some) => some.map((leaf) => JSON.stringify(leaf))
  return [...spelled(leaves.filter(mayMove)).sort(), ...spelled(leaves.filter((leaf) => !mayMove(leaf)))]
}
