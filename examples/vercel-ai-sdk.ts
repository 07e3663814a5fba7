// Needs ANTHROPIC_API_KEY. Run it with: npx tsx examples/vercel-ai-sdk.ts
import { createAnthropic } from '@ai-sdk/anthropic'
import { generateText } from 'ai'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const g = new Garner()
// The framework hides the vendor call, so Garner stands in for its fetch.
const anthropic = createAnthropic({ fetch: g.fetch })

for (const question of questions) {
  const { text, usage } = await generateText({
    model: anthropic('claude-sonnet-5-5'),
    maxOutputTokens: 300,
    system: handbook,
    prompt: question,
  })
  console.log(question)
  console.log(text)
  console.log(`(${usage.inputTokenDetails.cacheReadTokens} tokens read from the cache)\n`)
}

await g.close()
