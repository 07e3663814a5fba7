// Needs CLOUD_ML_REGION and ANTHROPIC_VERTEX_PROJECT_ID.
// Run it with: GOOGLE_ACCESS_TOKEN=$(gcloud auth print-access-token) npx tsx examples/vertex.ts
import { AnthropicVertex } from '@anthropic-ai/vertex-sdk'
import { Garner } from 'garner-llm'
import { OAuth2Client } from 'google-auth-library'
import { handbook, questions } from './support/handbook'

// Leave out authClient to use Application Default Credentials.
const authClient = new OAuth2Client()
authClient.setCredentials({ access_token: process.env.GOOGLE_ACCESS_TOKEN })
const vertex = new AnthropicVertex({ authClient })
// The params look the same as for Anthropic's own API, so name the provider.
const g = new Garner({ providerMap: { 'claude-sonnet-5-5': 'vertex' } })

for (const question of questions) {
  const { response } = await g.call(
    { model: 'claude-sonnet-5-5', max_tokens: 4096, system: handbook, messages: [{ role: 'user', content: question }] },
    (p) => vertex.messages.create(p),
  )
  console.log(question)
  for (const block of response.content) if (block.type === 'text') console.log(block.text)
  console.log(`(${response.usage.cache_read_input_tokens} tokens read from the cache)\n`)
}

await g.close()
