import Anthropic from '@anthropic-ai/sdk'
import { Garner, sqliteMemoStorage } from 'garner-llm'
import { redisMemoStorage } from 'garner-llm/redis'

const { vendorUrl, questions, file, library, redisUrl, prefix } = JSON.parse(process.argv[2])

async function openStore() {
  if (file) return sqliteMemoStorage(file)
  const { connect } = await import('./clients')
  const { client, close } = await connect[library](redisUrl)
  return { ...redisMemoStorage(client, { prefix }), close }
}

const memoStorage = await openStore()
const warnings = []
const g = new Garner({
  bufferPath: ':memory:',
  memoStorage,
  // A busy machine must not turn a hit into a miss.
  memoStorageTimeout: 30_000,
  logger: { warn: (message) => warnings.push(message) },
})
const { messages } = new Anthropic({ apiKey: 'none', maxRetries: 0, baseURL: vendorUrl })

const results = []
for (const content of questions) {
  const params = { model: 'claude-sonnet-4-6', max_tokens: 50, messages: [{ role: 'user', content }] }
  results.push(await g.call(params, (sent) => messages.create(sent), { memoize: true }))
}
await g.close()
await memoStorage.close()
console.log(JSON.stringify({ results, warnings }))
