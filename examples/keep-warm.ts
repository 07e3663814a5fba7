// Needs ANTHROPIC_API_KEY. Run it with: npx tsx examples/keep-warm.ts [seconds to pause, such as 420]
import { setTimeout as sleep } from 'node:timers/promises'
import Anthropic from '@anthropic-ai/sdk'
import { Garner } from 'garner-llm'
import { handbook, questions } from './support/handbook'

const anthropic = new Anthropic()
const g = new Garner({ pingBudgetUsd: 1, onEvent: ({ ping, usage }) => ping && console.log('A ping:', usage) })

async function ask(question: string) {
  const { response } = await g.call(
    { model: 'claude-sonnet-5-5', max_tokens: 4096, system: handbook, messages: [{ role: 'user', content: question }] },
    (p) => anthropic.messages.create(p),
    { keepWarm: (ping) => anthropic.messages.create(ping), stagger: true },
  )
  console.log(question)
  for (const block of response.content) if (block.type === 'text') console.log(block.text)
  console.log(`(${response.usage.cache_read_input_tokens} tokens read from the cache)\n`)
}

// The first call writes the handbook to the cache. With `stagger`, the others wait for that, and then read it.
await Promise.all(questions.map(ask))

// The entry lasts five minutes. In a longer pause, `keepWarm` renews it for as long as that is expected to pay.
await sleep(Number(process.argv[2] ?? 0) * 1000)
await ask('How long does a parcel take to zone 7?')

await g.close()
