import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock'
import { createBedrockAnthropic } from '@ai-sdk/amazon-bedrock/anthropic'
import { AnthropicBedrock } from '@anthropic-ai/bedrock-sdk'
import { generateText, streamText } from 'ai'
import { AwsV4Signer } from 'aws4fetch'
import { signForBedrock } from 'garner-llm/bedrock'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { claudeText, collect, RULES, setUp, WAYS } from './support'

const KEY = { accessKeyId: 'MADEUPKEY', secretAccessKey: 'made-up-secret', sessionToken: 'made/up+token=' }
const OTHER_KEY = { accessKeyId: 'OTHERKEY', secretAccessKey: 'other-secret' }
/** The colon is encoded twice in a signature, and the SDKs differ on whether they encode it in the URL. */
const MODEL = 'us.anthropic.claude-sonnet-4-5-20250929-v1:0'
const MARKER = /cachePoint|cache_control/

beforeEach(() => {
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true')
  vi.stubEnv('AWS_BEARER_TOKEN_BEDROCK', undefined)
  vi.stubEnv('AWS_ACCESS_KEY_ID', KEY.accessKeyId)
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', KEY.secretAccessKey)
})

const setUpBedrock = (vendorOptions = {}) => setUp({}, { awsKeys: [KEY, OTHER_KEY], ...vendorOptions })

const throughAiSdk =
  (create) =>
  (baseURL, fetch, streams = false) => {
    const model = create({ ...KEY, region: 'eu-west-1', baseURL, fetch })(MODEL)
    return async (prompt) => {
      const params = { model, system: RULES, prompt, maxOutputTokens: 100, maxRetries: 0 }
      return streams ? (await collect(streamText(params).textStream)).join('') : (await generateText(params)).text
    }
  }
const converse = throughAiSdk(createAmazonBedrock)

function throughAnthropic(baseURL, fetch, stream) {
  const keys = { awsAccessKey: KEY.accessKeyId, awsSecretKey: KEY.secretAccessKey, awsSessionToken: KEY.sessionToken }
  const client = new AnthropicBedrock({ ...keys, baseURL, fetch, maxRetries: 0 })
  return async (content) => {
    const messages = [{ role: 'user', content }]
    const answer = await client.messages.create({ model: MODEL, max_tokens: 100, system: RULES, messages, stream })
    return stream ? claudeText(await collect(answer)) : answer.content[0].text
  }
}

describe.each([
  ["the AI SDK's Converse", converse],
  ["the AI SDK's InvokeModel", throughAiSdk(createBedrockAnthropic)],
  ['AnthropicBedrock', throughAnthropic],
])('%s', (_, connect) => {
  test.each(WAYS)('%s: marked requests pass the signature check, and read from the cache', async (_, streams) => {
    const { g, url, warnings, expectSecondReads } = await setUpBedrock()
    await expectSecondReads(connect(url, g.wrapFetch(signForBedrock()), streams))
    expect(warnings).toEqual([])
  })

  test.each(WAYS)('%s: without the signer, usage is recorded and one warning names the cure', async (_, streams) => {
    const { g, url, calls, warnings, askEach } = await setUpBedrock()
    await askEach(connect(url, g.fetch, streams))
    expect(JSON.stringify(calls.map(({ request }) => request))).not.toMatch(MARKER)
    expect(warnings).toEqual([expect.stringContaining('g.wrapFetch(signForBedrock())')])
  })

  test('the server refuses a body that changed after signing', async () => {
    const { g, url, calls } = await setUpBedrock()
    const tamper = (input, init) => fetch(input, { ...init, body: init.body.replace('Hello', 'Jello') })
    await expect(connect(url, g.wrapFetch(signForBedrock({ fetch: tamper })), false)('Hello')).rejects.toThrow()
    expect(calls).toMatchObject([{ status: 403, error: expect.stringContaining('does not match') }])
  })
})

test.each([
  ['an object', KEY],
  ['a provider', async () => KEY],
])('credentials given as %s come before the variables', async (_, credentials) => {
  vi.stubEnv('AWS_ACCESS_KEY_ID', OTHER_KEY.accessKeyId)
  const { g, url, expectSecondReads } = await setUpBedrock()
  await expectSecondReads(converse(url, g.wrapFetch(signForBedrock({ credentials }))))
})

test.each([
  ['another identity, which the server would accept', OTHER_KEY, 'another access key'],
  ['a wrong secret', { ...KEY, secretAccessKey: 'wrong-secret' }, 'does not reproduce'],
  ['a provider that fails', () => Promise.reject(new Error('expired')), 'expired'],
  ['a provider that gives nothing', () => undefined, 'lack accessKeyId'],
  ['a provider that hangs', () => new Promise(() => {}), 'no answer'],
  ['no variables', undefined, 'AWS_SECRET_ACCESS_KEY is not set'],
])("with %s, the caller's own request goes out", async (_, credentials, reason) => {
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', undefined)
  const { g, url, warnings, askEach } = await setUpBedrock()
  const sent = vi.fn(fetch)
  const given = vi.fn(g.wrapFetch(signForBedrock({ credentials, fetch: sent })))
  await askEach(converse(url, given), ['A question.'])
  expect(sent.mock.calls[0][1]).toEqual(given.mock.calls[0][1])
  expect(warnings).toEqual([expect.stringContaining(reason)])
  expect(warnings[0]).not.toMatch(/-secret|MADEUPKEY|OTHERKEY/)
})

test("if signing the edit fails, the caller's own request goes out", async () => {
  const { g, url, calls, warnings, askEach } = await setUpBedrock()
  const { authHeader } = AwsV4Signer.prototype
  const spy = vi.spyOn(AwsV4Signer.prototype, 'authHeader').mockImplementation(function () {
    return MARKER.test(this.body) ? Promise.reject(new Error('no crypto')) : authHeader.call(this)
  })
  onTestFinished(() => spy.mockRestore())
  await askEach(converse(url, g.wrapFetch(signForBedrock())), ['A question.'])
  expect(JSON.stringify(calls[0].request)).not.toMatch(MARKER)
  expect(warnings).toEqual([expect.stringContaining('no crypto')])
})

test('a refused marker is followed by the original, under its own signature', async () => {
  const refusal = { status: 400, message: 'extraneous key [cachePoint] is not permitted' }
  const reply = (request) => (MARKER.test(JSON.stringify(request)) ? refusal : { text: 'Fine.' })
  const { g, url, calls } = await setUpBedrock({ reply })
  expect(await converse(url, g.wrapFetch(signForBedrock()))('Hello')).toBe('Fine.')
  expect(calls.map(({ status }) => status)).toEqual([400, 200])
})

test('inside g.call, a stream is counted once and draws no warning', async () => {
  const { g, url, warnings, expectSecondReads } = await setUpBedrock()
  const keys = { awsAccessKey: OTHER_KEY.accessKeyId, awsSecretKey: OTHER_KEY.secretAccessKey }
  const client = new AnthropicBedrock({ ...keys, baseURL: url, fetch: g.fetch })
  await expectSecondReads(async (content) => {
    const params = { model: MODEL, max_tokens: 100, system: RULES, messages: [{ role: 'user', content }], stream: true }
    return claudeText(await collect((await g.call(params, (p) => client.messages.create(p))).response))
  })
  expect(warnings).toEqual([])
})

const BODY = JSON.stringify({ system: [{ text: RULES }], messages: [{ role: 'user', content: [{ text: 'Grüß' }] }] })

async function sign(base, settings = {}) {
  const request = { url: `${base}/model/${MODEL}/converse`, body: BODY, service: 'bedrock', region: 'eu-west-1' }
  const { url, ...init } = await new AwsV4Signer({ ...KEY, ...request, allHeaders: true, ...settings }).sign()
  return [url, init]
}

test('a Request whose length is signed gets a new length', async () => {
  const { g, url, calls } = await setUpBedrock()
  const headers = { 'content-length': String(Buffer.byteLength(BODY)), 'content-type': 'application/json' }
  const response = await g.wrapFetch(signForBedrock())(new Request(...(await sign(url, { headers }))))
  expect(response.status).toBe(200)
  expect(JSON.stringify(calls[0].request)).toMatch(MARKER)
})

test.each([
  ['is for another service', { service: 'execute-api' }],
  ['has its signature in the URL', { signQuery: true }],
  ['has a checksum too', { headers: { 'content-md5': 'made-up' } }],
  ['holds a number that JavaScript would round', { body: `{"id":12345678901234567891,${BODY.slice(1)}` }],
])('a request that %s is never signed again', async (_, settings) => {
  const { g, url } = await setUpBedrock()
  const [credentials, sent] = [vi.fn(() => KEY), vi.fn(async () => Response.json({}))]
  const [input, init] = await sign(url, settings)
  await g.wrapFetch(signForBedrock({ credentials, fetch: sent }))(input, init)
  expect(sent.mock.calls[0][1]).toEqual(init)
  expect(credentials).not.toHaveBeenCalled()
})

test('a Bedrock API key needs no signer, and is left as it is by one', async () => {
  const { g, url, warnings, expectSecondReads } = await setUp()
  const sent = vi.fn(fetch)
  const withApiKey = throughAiSdk((settings) => createAmazonBedrock({ ...settings, apiKey: 'made-up' }))
  await expectSecondReads(withApiKey(url, g.wrapFetch(signForBedrock({ fetch: sent }))))
  expect(new Headers(sent.mock.calls[0][1].headers).get('authorization')).toBe('Bearer made-up')
  expect(warnings).toEqual([])
})

test.each([
  [KEY, 'accessKeyId is not one of the options of signForBedrock (credentials, fetch)'],
  [{ credentials: { accessKeyId: 'MADEUPKEY' } }, 'credentials must be an object with accessKeyId and secretAccessKey'],
  [{ fetch: 'fetch' }, 'fetch must be a function'],
  [null, 'must be an object'],
])('wrong options are named: %j', (options, message) => {
  expect(() => signForBedrock(options)).toThrow(message)
})
