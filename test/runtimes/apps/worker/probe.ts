// A Worker that does what the recipe does not: it abandons answers and flushes, and meets errors.
import Anthropic from '@anthropic-ai/sdk'
import { Garner, GarnerError, sqliteMemoStorage } from 'garner-llm'
import { ask } from './ask'

const warnings: string[] = []
const g = new Garner({ logger: { warn: (message) => warnings.push(message) }, maxRetries: 0 })
const anthropic = new Anthropic({ fetch: g.fetch })

const describe = (error: Error) => ({ message: error.message, isGarnerError: error instanceof GarnerError })

const steps: Record<string, () => Promise<unknown>> = {
  ask: () => ask(anthropic, 'Why?'),
  flush: () => g.flush(),
  flushPatiently: () => g.flush(600_000),
  // Garner is left reading an answer that never ends.
  strand: async () => {
    const answer = new Response(new ReadableStream(), { headers: { 'content-type': 'application/json' } })
    await g.call({ model: 'claude-sonnet-5-5', max_tokens: 9, messages: [] }, () => answer)
  },
  // Without `waitUntil`, this flush is cut off with its request, which ends when the test says so.
  abandon: () => Promise.race([g.flush(), fetch(`${process.env.GARNER_BASE_URL}/hold`).then(() => 'abandoned')]),
  summary: () => g.telemetry.getSummary().catch(describe),
  sqlite: () => (async () => sqliteMemoStorage('answers.db'))().catch(describe),
}

export default {
  async fetch(request: Request) {
    let result: unknown
    for (const step of (await request.text()).split(' ')) result = await steps[step]()
    return Response.json({ result, warnings })
  },
}
