import { handbook } from './handbook'

// Prints a made-up log for `garner replay`: a help desk whose customers pause, and a job with a clock in its prompt.

const START_MS = Date.UTC(2026, 11, 7, 9)
const MINUTE_MS = 60_000
const MODEL = { model: 'claude-sonnet-5-5', max_tokens: 500 }
const conversations = Number(process.argv[2] ?? 60)

function print(atMs: number, request: object, text: string) {
  const response = { content: [{ type: 'text', text }], stop_reason: 'end_turn' }
  console.log(JSON.stringify({ timestamp: new Date(atMs), request: { ...MODEL, ...request }, response }))
}

for (let customer = 0; customer < conversations; customer++) {
  const startMs = START_MS + customer * 25 * MINUTE_MS
  const messages = []
  for (let turn = 0, atMs = startMs; turn < 4; turn++, atMs += (1 + ((customer + turn * 5) % 12)) * MINUTE_MS) {
    const zone = 1 + ((customer * 7 + turn) % 180)
    const answer = `Shipping to zone ${zone} costs $${4 + zone}.`
    messages.push({ role: 'user', content: `Order ${1000 + customer}: what would shipping to zone ${zone} cost?` })
    print(atMs, { system: handbook, messages }, answer)
    messages.push({ role: 'assistant', content: answer })
  }
  const system = `The time is ${new Date(startMs).toISOString()}.\n\nCheck each order against the terms.\n${handbook}`
  print(startMs, { system, messages: [{ role: 'user', content: `Is order ${1000 + customer} late?` }] }, 'No.')
}
