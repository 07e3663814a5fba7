import { GoogleGenAI } from '@google/genai'
import { describe, expect, test } from 'vitest'
import { HOUR } from '../../tools/simulator/support'
import { collect, RULES, setUp, WAYS } from './support'

const MODEL = 'gemini-3.8-flash'

async function onGemini() {
  const kit = await setUp()
  const ai = new GoogleGenAI({ vertexai: false, apiKey: 'none', httpOptions: { baseUrl: kit.url } })
  async function generate(params, streams) {
    if (!streams) return (await kit.g.call(params, (p) => ai.models.generateContent(p))).response.text
    const { response } = await kit.g.call(params, (p) => ai.models.generateContentStream(p))
    return (await collect(response)).map(({ text }) => text).join('')
  }
  const createCache = (config = {}) =>
    ai.caches.create({ model: MODEL, config: { systemInstruction: RULES, ...config } })
  return { ...kit, ai, generate, createCache }
}

describe.each(WAYS)('%s', (_, streams) => {
  test('the implicit cache is read, and no explicit one is made unasked', async () => {
    const { expectSecondReads, generate, cacheCalls } = await onGemini()
    await expectSecondReads((contents) =>
      generate({ model: MODEL, contents, config: { systemInstruction: RULES } }, streams),
    )
    expect(cacheCalls).toEqual([])
  })

  test("the caller's own explicit cache is read from the first call", async () => {
    const { askEach, generate, createCache } = await onGemini()
    const { name, usageMetadata } = await createCache()
    const billed = await askEach((contents) =>
      generate({ model: MODEL, contents, config: { cachedContent: name } }, streams),
    )
    expect(billed.map((usage) => usage.cache_read_tokens)).toEqual([
      usageMetadata.totalTokenCount,
      usageMetadata.totalTokenCount,
    ])
  })
})

test('an explicit cache is extended, expires, and is paid for while it lives', async () => {
  const { ai, clock, generate, createCache, storageCost } = await onGemini()
  const { name, usageMetadata } = await createCache({ ttl: '60s' })
  await ai.caches.update({ name, config: { ttl: '7200s' } })
  clock.now += HOUR
  expect(Date.parse((await ai.caches.get({ name })).expireTime)).toBe(clock.now + HOUR)
  clock.now += 5 * HOUR
  await expect(generate({ model: MODEL, contents: 'Hey.', config: { cachedContent: name } })).rejects.toMatchObject({
    status: 403,
  })
  expect(storageCost()).toBeCloseTo((usageMetadata.totalTokenCount * 0.5 * 2) / 1e6, 9)
})

test('a deleted cache costs no more', async () => {
  const { ai, clock, createCache, storageCost } = await onGemini()
  const { name } = await createCache()
  await ai.caches.delete({ name })
  clock.now += HOUR
  expect(storageCost()).toBe(0)
  await expect(ai.caches.get({ name })).rejects.toMatchObject({ status: 403 })
})
