// Needs ANTHROPIC_API_KEY. Run it with: npx tsx examples/anthropic.ts
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const anthropic = new Anthropic()
const g = new Garner()

for (const question of questions) {
  const { response } = await g.call(
    { model: 'claude-sonnet-5-5', max_tokens: 4096, system: handbook, messages: [{ role: 'user', content: question }] },
    (p) => anthropic.messages.create(p),
  )
  console.log(question)
  for (const block of response.content) if (block.type === 'text') console.log(block.text)
  console.log(`(${response.usage.cache_read_input_tokens} tokens read from the cache)\n`)
}

await g.close()
