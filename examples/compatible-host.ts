// Needs DEEPSEEK_API_KEY. Run it with: npx tsx examples/compatible-host.ts
import { Garner } from 'garner-llm'
import OpenAI from 'openai'
import { handbook, questions } from './support/handbook'

const deepseek = new OpenAI({
  baseURL: process.env.DEEPSEEK_BASE_URL ?? 'https://api.deepseek.com',
  // Left undefined, the client would send this host your OPENAI_API_KEY.
  apiKey: process.env.DEEPSEEK_API_KEY ?? '',
})
const g = new Garner()

for (const question of questions) {
  const { response } = await g.call(
    {
      model: 'deepseek-v4-pro',
      messages: [
        { role: 'system', content: handbook },
        { role: 'user', content: question },
      ],
    },
    (p) => deepseek.chat.completions.create(p),
  )
  console.log(question)
  console.log(response.choices[0]?.message.content)
  console.log(`(${response.usage?.prompt_tokens_details?.cached_tokens} tokens read from the cache)\n`)
}

await g.close()
