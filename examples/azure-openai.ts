// Needs AZURE_OPENAI_ENDPOINT, AZURE_OPENAI_API_KEY, OPENAI_API_VERSION and a deployment named support-desk.
// Run it with: npx tsx examples/azure-openai.ts
import { Garner } from 'garner-llm'
import { AzureOpenAI } from 'openai'
import { handbook, questions } from './support/handbook'

const azure = new AzureOpenAI()
// A deployment's name does not prove its model, so say which one it serves.
const g = new Garner({ providerMap: { 'support-desk': { provider: 'azure', model: 'gpt-6.2-sol' } } })

for (const question of questions) {
  const { response } = await g.call(
    {
      model: 'support-desk',
      messages: [
        { role: 'system', content: handbook },
        { role: 'user', content: question },
      ],
    },
    (p) => azure.chat.completions.create(p),
  )
  console.log(question)
  console.log(response.choices[0]?.message.content)
  console.log(`(${response.usage?.prompt_tokens_details?.cached_tokens} tokens read from the cache)\n`)
}

await g.close()
