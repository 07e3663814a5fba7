// Needs AWS credentials and AWS_REGION. Run it with: npx tsx examples/bedrock-invoke-model.ts
import { BedrockRuntimeClient, InvokeModelCommand } from '@aws-sdk/client-bedrock-runtime'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const bedrock = new BedrockRuntimeClient()
const g = new Garner()

for (const question of questions) {
  const body = JSON.stringify({
    anthropic_version: 'bedrock-2023-05-31',
    max_tokens: 4096,
    system: handbook,
    messages: [{ role: 'user', content: question }],
  })
  const { response } = await g.call(
    { modelId: 'global.anthropic.claude-sonnet-5-5', contentType: 'application/json', body },
    (p) => bedrock.send(new InvokeModelCommand(p)),
  )
  const message = JSON.parse(response.body.transformToString())
  console.log(question)
  for (const block of message.content) if (block.type === 'text') console.log(block.text)
  console.log(`(${message.usage.cache_read_input_tokens} tokens read from the cache)\n`)
}

await g.close()
