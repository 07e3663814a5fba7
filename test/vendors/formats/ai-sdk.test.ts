import { createAnthropic } from '@ai-sdk/anthropic'
import { createOpenAI } from '@ai-sdk/openai'
import { generateText, streamText } from 'ai'
import { describe, test } from 'vitest'
import { collect, RULES, setUp, WAYS } from './support'

const MODELS = [
  ['Claude', (settings) => createAnthropic(settings)('claude-sonnet-4-6')],
  ['OpenAI Responses', (settings) => createOpenAI(settings).responses('gpt-6-sol')],
  ['OpenAI Chat', (settings) => createOpenAI(settings).chat('gpt-6-sol')],
]

describe.each(WAYS)('%s', (_, streams) => {
  test.each(MODELS)('the AI SDK reads from the cache on %s', async (_, modelOf) => {
    const { g, url, expectSecondReads } = await setUp()
    const model = modelOf({ apiKey: 'none', baseURL: `${url}/v1`, fetch: g.fetch })
    await expectSecondReads(async (prompt) => {
      const params = { model, system: RULES, prompt, maxRetries: 0 }
      return streams ? (await collect(streamText(params).textStream)).join('') : (await generateText(params)).text
    })
  })
})
