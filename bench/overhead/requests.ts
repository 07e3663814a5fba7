import { times } from '../scenarios/parts'
import { Random } from '../scenarios/random'

const random = new Random('overhead')
const textOf = (bytes: number) => random.text(bytes / 4)

export interface Request {
  model: string
  max_tokens: number
  system: string
  tools?: object[]
  messages: { role: string; content: string }[]
}

const toolAt = (index: number) => ({
  name: `tool_${index}`,
  description: textOf(600),
  input_schema: {
    type: 'object',
    properties: Object.fromEntries(
      times(4, (field) => [`field_${field}`, { type: 'string', description: textOf(60) }]),
    ),
    required: ['field_0'],
  },
})

function requestOf(tools: number, messages: number, messageBytes: number): Request {
  return {
    model: 'claude-sonnet-4-6',
    max_tokens: 1024,
    system: textOf(14_000),
    ...(tools > 0 && { tools: times(tools, toolAt) }),
    messages: times(messages, (at) => ({ role: at % 2 ? 'assistant' : 'user', content: textOf(messageBytes) })),
  }
}

/** Each still lacks its last message. */
export const SIZES = [
  { name: '14 kB: a system prompt', request: requestOf(0, 0, 0), calls: 6000 },
  { name: '200 kB: 20 tools, 40 messages', request: requestOf(20, 40, 4050), calls: 2000 },
  { name: '1 MB: 240 messages', request: requestOf(0, 240, 4080), calls: 600 },
]

let questions = 0

export const withNewQuestion = (request: Request): Request => ({
  ...request,
  messages: [...request.messages, { role: 'user', content: `Question ${questions++}: what is the refund policy?` }],
})

/** Equal strings that are not the same strings, as a history that is loaded for each request has. */
export const parsedAfresh = (request: Request): Request => JSON.parse(JSON.stringify(withNewQuestion(request)))

export function allNew(request: Request): Request {
  const stamp = `${questions++} `
  return parsedAfresh({
    ...request,
    system: stamp + request.system,
    tools: request.tools?.map((tool) => ({
      ...tool,
      description: stamp + (tool as { description: string }).description,
    })),
    messages: request.messages.map(({ role, content }) => ({ role, content: stamp + content })),
  })
}

/** An answer that reports the whole prompt as read, and that is never the same twice, so nothing is memoized. */
export function answerTo(tokens: number) {
  return {
    content: [{ type: 'text', text: `Answer ${questions}` }],
    stop_reason: 'end_turn',
    usage: { input_tokens: 10, output_tokens: 5, cache_read_input_tokens: tokens, cache_creation_input_tokens: 10 },
  }
}
