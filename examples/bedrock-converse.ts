// Needs AWS credentials and AWS_REGION. Run it with: npx tsx examples/bedrock-converse.ts
import { BedrockRuntimeClient, ConverseCommand } from '@aws-sdk/client-bedrock-runtime'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const bedrock = new BedrockRuntimeClient()
const g = new Garner()

for (const question of questions) {
  const { response } = await g.call(
    {
      modelId: 'global.anthropic.claude-sonnet-5-5',
      system: [{ text: handbook }],
      messages: [{ role: 'user', content: [{ text: question }] }],
    },
    (p) => bedrock.send(new ConverseCommand(p)),
  )
  console.log(question)
  for (const block of response.output?.message?.content ?? []) if (block.text) console.log(block.text)
  console.log(`(${response.usage?.cacheReadInputTokens} tokens read from the cache)\n`)
}

await g.close()
