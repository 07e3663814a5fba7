// Needs ANTHROPIC_API_KEY. Run it with: npx tsx examples/memoization.ts
// Run it again within the hour, and every answer comes from the file.
import { homedir } from 'node:os'
import { join } from 'node:path'
import Anthropic from '@anthropic-ai/sdk'
import { Garner, sqliteMemoStorage } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const anthropic = new Anthropic()
// Workers on several machines can share `redisMemoStorage(client)`, from 'garner-llm/redis', instead.
const memoStorage = sqliteMemoStorage(join(homedir(), '.garner', 'example-answers.db'))
const g = new Garner({ memoStorage })

for (const question of [...questions, ...questions]) {
  const { response, memoized } = await g.call(
    { model: 'claude-sonnet-5-5', max_tokens: 4096, system: handbook, messages: [{ role: 'user', content: question }] },
    (p) => anthropic.messages.create(p),
    { memoize: { ttlSeconds: 3600 } },
  )
  console.log(question)
  for (const block of response.content) if (block.type === 'text') console.log(block.text)
  console.log(memoized ? '(memoized: the vendor was not called)\n' : '(from the vendor)\n')
}

await g.close()
await memoStorage.close()
