// Run by test/sdk/keep-warm/process.test.ts. It leaves a series waiting and its Garner open, and must end all the same.
import { setImmediate } from 'node:timers/promises'
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from '../../../src'

const COUNT = 10_000
let now = Date.UTC(2026, 11, 1, 12)
const g = new Garner({ bufferPath: ':memory:', bufferMaxSize: 10, now: () => now, logger: { warn() {} } })
const answer = (usage: object) => ({ type: 'message', content: [], usage: { input_tokens: 1, ...usage } })
const READ = answer({ output_tokens: 0, cache_read_input_tokens: 2000 })
const pinged: number[] = []
const anthropic = new Anthropic({
  apiKey: 'none',
  maxRetries: 0,
  fetch: async () => Response.json(READ),
})
function keepWarm(ping: Anthropic.MessageCreateParamsNonStreaming) {
  pinged.push(Number(ping.metadata?.user_id))
  // One in a hundred goes through the SDK, which keeps the test cheap.
  return pinged.length % 100 === 0 ? anthropic.messages.create(ping) : READ
}

const sampled: WeakRef<object>[] = []
function converse(at: number) {
  // Together these texts take 80 MB. Some are excerpts, which in V8 keep all of their documents in memory.
  const document = Buffer.alloc(at % 20 === 0 ? 1_000_000 : 8000, `${at} `)
  const messages = [{ role: 'user' as const, content: document.toString().slice(0, 8000) }]
  if (at % 100 === 99) sampled.push(new WeakRef(messages))
  const params = { model: 'claude-sonnet-5-5', max_tokens: 9, metadata: { user_id: `${at}` }, messages }
  return g.call(params, () => answer({ output_tokens: 1, cache_creation_input_tokens: 2000 }), { keepWarm })
}

async function measureHeap() {
  await setImmediate()
  globalThis.gc?.()
  return process.memoryUsage().heapUsed
}

for (let at = 0; at < COUNT; at++) await converse(at)
await g.flush()
const withSeries = await measureHeap()
const keptParams = sampled.filter((messages) => messages.deref()).length

now += 256_000
await g.flush()
// A pause longer than the TTL ends every series.
now += 3_600_000
await g.flush()
const heldBytes = withSeries - (await measureHeap())
await converse(COUNT)
const range = { count: pinged.length, oldest: Math.min(...pinged), newest: Math.max(...pinged) }
console.log(JSON.stringify({ heldBytes, keptParams, pinged: range }))
