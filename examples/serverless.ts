// Needs ANTHROPIC_API_KEY, GARNER_BASE_URL and GARNER_API_KEY. Run it with: npx tsx examples/serverless.ts
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

// Made once, outside the handler, so that a warm instance keeps what it knows.
const anthropic = new Anthropic()
const g = new Garner({
  // A function's disk does not last, and this way it needs no better-sqlite3.
  bufferPath: ':memory:',
  // Optional: exported manifests, shipped with the function, serve even while the server is down.
  manifestFile: process.env.MANIFEST_FILE,
})

export async function handler({ question }: { question: string }) {
  // A cold start fetches what has been learned, for two seconds at most. A warm one goes straight on.
  await g.ready()
  try {
    const { response } = await g.call(
      {
        model: 'claude-sonnet-5-5',
        max_tokens: 4096,
        system: handbook,
        messages: [{ role: 'user', content: question }],
      },
      (p) => anthropic.messages.create(p),
    )
    return { answer: response.content.map((block) => (block.type === 'text' ? block.text : '')).join('') }
  } finally {
    // The platform may freeze the process once the handler returns. What is left unsent goes with the next flush.
    await g.flush(2000)
  }
}

// In place of the platform.
for (const question of questions) console.log(`${question}\n${(await handler({ question })).answer}\n`)
