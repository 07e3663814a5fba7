// A Worker that does what the recipe does not: it stalls, abandons a flush, and meets errors.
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
  // The request stays open, with Garner reading an answer that never ends.
  stall: async () => {
    const params = { model: 'claude-sonnet-5-5', max_tokens: 9, messages: [{ role: 'user', content: 'Why?' }] }
    await g.call(params, () => fetch(`${process.env.GARNER_BASE_URL}/hold`))
    await fetch(`${process.env.GARNER_BASE_URL}/stalled`)
    await scheduler.wait(600_000)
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
