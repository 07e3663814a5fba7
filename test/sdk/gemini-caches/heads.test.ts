import { expect, test } from 'vitest'
import { copyHeadContent, estimateHeadTokens, listHeads, referToCache } from '../../../src/sdk/gemini-caches/heads'
import { Hasher } from '../../../src/vendors/prompt/hasher'

const hasher = new Hasher()
const turn = (role, text = role) => ({ role, parts: [{ text }] })
const request = (contents, config = { systemInstruction: 'Be brief.' }) => ({ model: 'm', contents, config })
const heads = (params) => listHeads(params, undefined, hasher)

test('a head never ends on the model, and with the rest it makes up the whole request', () => {
  const params = request(['user', 'model', 'user', 'user', 'model', 'user'].map((role, at) => turn(role, `${at}`)))
  expect(heads(params).map(({ depth }) => depth)).toEqual([0, 1, 3, 4])
  for (const head of heads(params)) {
    const { contents = [], ...config } = copyHeadContent(params, head)
    expect(request([...contents, ...referToCache(params, head, 'name').contents], config)).toEqual(params)
  }
})

test('a list of parts is one turn, and is not split', () => {
  expect(heads(request(['A document.', { text: 'A question?' }])).map(({ depth }) => depth)).toEqual([0])
  expect(heads(request(['A document.', 'A question?'], {}))).toEqual([])
})

test('the key follows an edit in place, the model and the order of keys', () => {
  const params = request('Hi.', { systemInstruction: { parts: [{ text: 'a'.repeat(100) }] } })
  const keys = [heads(params)[0].key]
  params.config.systemInstruction.parts[0].text = `${'a'.repeat(99)}b`
  keys.push(heads(params)[0].key, heads({ ...params, model: 'n' })[0].key)
  keys.push(
    ...[
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ].map((tool) => heads(request('Hi.', { tools: [tool] }))[0].key),
  )
  expect(new Set(keys).size).toBe(5)
})

test('a head stops short of what JSON cannot copy', () => {
  const bytes = { role: 'user', parts: [{ inlineData: { data: new Uint8Array(4) } }] }
  expect(heads(request([turn('user'), bytes, turn('user')])).map(({ depth }) => depth)).toEqual([0, 1])
})

test('media is sized from reported usage, on the side of the cut that holds it', () => {
  const video = { role: 'user', parts: [{ fileData: { fileUri: 'files/a' } }] }
  const [before, holding] = heads(request([video, turn('user')]))
  expect(estimateHeadTokens(before, 90_000)).toBeLessThan(10)
  expect(estimateHeadTokens(holding, 90_000)).toBeGreaterThan(89_900)
})
