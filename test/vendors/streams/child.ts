import Anthropic from '@anthropic-ai/sdk'
import { Garner } from '../../../src'

const [scenario, baseURL, bufferPath] = process.argv.slice(2)
const g = new Garner({ bufferPath })
const { messages } = new Anthropic({ apiKey: 'none', maxRetries: 0, baseURL })
const params: Anthropic.MessageCreateParamsStreaming = {
  model: 'claude-sonnet-4-6',
  max_tokens: 9,
  stream: true,
  messages: [{ role: 'user', content: 'Hey.' }],
}

const scenarios = {
  async 'exits in mid-stream'() {
    const { response } = await g.call(params, (sent) => messages.create(sent))
    for await (const _ of response) process.exit(0)
  },
  async 'never reads'() {
    await g.call(params, (sent) => messages.create(sent))
  },
  'ignores an error': () => g.call(params, (sent) => messages.stream(sent)),
  'ignores an error, with no Garner': () => messages.stream(params),
}

const unhandled = []
process.on('unhandledRejection', (error) => unhandled.push(String(error)))
process.on('exit', () => console.log(JSON.stringify(unhandled)))
scenarios[scenario]()
