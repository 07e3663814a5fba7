// Needs OPENAI_API_KEY. Run it with: npx tsx examples/openai-responses.ts
import { Garner } from 'garner-llm'
import OpenAI from 'openai'
import { handbook, questions } from './support/handbook'

const openai = new OpenAI()
const g = new Garner()

for (const question of questions) {
  const { response } = await g.call(
    {
      model: 'gpt-6.2-sol',
      input: [
        { role: 'developer', content: handbook },
        { role: 'user', content: question },
      ],
    },
    (p) => openai.responses.create(p),
  )
  console.log(question)
  console.log(response.output_text)
  console.log(`(${response.usage?.input_tokens_details.cached_tokens} tokens read from the cache)\n`)
}

await g.close()
