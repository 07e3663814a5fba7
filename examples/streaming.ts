// Needs ANTHROPIC_API_KEY. Run it with: npx tsx examples/streaming.ts
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const anthropic = new Anthropic()
const g = new Garner()

for (const question of questions) {
  const { response: stream } = await g.call(
    {
      model: 'claude-sonnet-5-5',
      max_tokens: 4096,
      stream: true,
      system: handbook,
      messages: [{ role: 'user', content: question }],
    },
    (p) => anthropic.messages.create(p),
  )
  console.log(question)
  for await (const event of stream) {
    if (event.type === 'content_block_delta' && event.delta.type === 'text_delta')
      process.stdout.write(event.delta.text)
  }
  console.log('\n')
}

await g.close()
