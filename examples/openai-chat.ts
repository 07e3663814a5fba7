// Needs OPENAI_API_KEY. Run it with: npx tsx examples/openai-chat.ts
import { Garner } from 'garner-llm'
import OpenAI from 'openai'
import { handbook, questions } from './support/handbook'

const openai = new OpenAI()
const g = new Garner()

for (const question of questions) {
  const { response } = await g.call(
    {
      model: 'gpt-6.2-sol',
      messages: [
        { role: 'system', content: handbook },
        { role: 'user', content: question },
      ],
    },
    (p) => openai.chat.completions.create(p),
  )
  console.log(question)
  console.log(response.choices[0]?.message.content)
  console.log(`(${response.usage?.prompt_tokens_details?.cached_tokens} tokens read from the cache)\n`)
}

await g.close()
