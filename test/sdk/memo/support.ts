import { BedrockRuntimeClient, ConverseCommand, InvokeModelCommand } from '@aws-sdk/client-bedrock-runtime'
import { GoogleGenAI } from '@google/genai'
import { onTestFinished } from 'vitest'
import { claude, gpt, SECOND, user, words } from '../../tools/simulator/support'
import { setUp as setUpSimulator } from '../../vendors/formats/support'
import { clientsOf } from '../../vendors/streams/support'
import { openGarner } from '../client/support'

export const MEMOIZE = { memoize: true }
export const GREEDY = claude({ temperature: 0 })
/** Enough that a hit is worth the risk, even where the vendor has cached the prompt. */
export const LONG = words(6000)
export const COSTLY = claude({ temperature: 0, system: LONG })

export const same = () => ({ text: 'The same.' })

/** No two calls get the same answer, so a hit shows in the text as well. */
export const numbered = (_, { index }) => ({ text: `Answer ${index}.` })

/** A Garner and a simulator, with `send` for Claude's requests and Chat's. */
export async function setUp(options = {}, reply = numbered) {
  const kit = await setUpSimulator(options, { reply })
  const { anthropic, openai } = clientsOf(kit.url)
  const vendor = (params) =>
    (params.model.startsWith('claude') ? anthropic.messages : openai.chat.completions).create(params)
  const send = (params, callOptions = undefined) => kit.g.call(params, vendor, callOptions)

  /** Sends a request several times in turn, and says which were hits. */
  async function hitsOf(count, params, callOptions = undefined, pauseMs = 0) {
    const hits = []
    for (let call = 0; call < count; call++) {
      hits.push((await send(params, callOptions)).memoized)
      kit.clock.now += pauseMs
      await kit.g.flush()
    }
    return hits
  }
  const everyHalfMinute = (count, params, callOptions = undefined) => hitsOf(count, params, callOptions, 30 * SECOND)
  return { ...kit, anthropic, openai, vendor, send, hitsOf, everyHalfMinute }
}

/** Another Garner, as in another worker, for the length of a test. */
export function otherGarner(options = {}) {
  const other = openGarner(options)
  onTestFinished(other.close)
  return other
}

/** A two-method store that keeps nothing but JSON text, and never expires it. */
export function jsonStore() {
  const texts = new Map()
  return {
    texts,
    get: (key) => JSON.parse(texts.get(key) ?? 'null'),
    set: (key, value) => texts.set(key, JSON.stringify(value)),
  }
}

/** A callback that makes its call only once it is opened. */
export function gated(vendor) {
  let open: () => void
  const gate = new Promise<void>((resolve) => {
    open = resolve
  })
  return { open, callback: (params) => gate.then(() => vendor(params)) }
}

const toBedrock = (Command) => (url) => {
  const credentials = { accessKeyId: 'none', secretAccessKey: 'none' }
  const client = new BedrockRuntimeClient({ region: 'us-east-1', endpoint: url, credentials, defaultsMode: 'standard' })
  onTestFinished(() => client.destroy())
  return (params) => client.send(new Command(params))
}

export const gemini = (baseUrl) => new GoogleGenAI({ vertexai: false, apiKey: 'none', httpOptions: { baseUrl } }).models

const BEDROCK_MODEL = 'global.anthropic.claude-sonnet-4-6'
const INVOKE_BODY = { anthropic_version: 'bedrock-2023-05-31', max_tokens: 9, messages: [user('Hey.')] }
const CONVERSE_BODY = { messages: [user([{ text: 'Hey.' }])] }

/** Each format's request, its SDK's callback, and the same as a path and a body for `fetch`. */
export const FORMATS = {
  anthropic: {
    params: claude(),
    callbackTo: (url) => (params) => clientsOf(url).anthropic.messages.create(params),
    textOf: (response) => response.content.at(-1).text,
    path: '/v1/messages',
  },
  chat: {
    params: gpt(),
    callbackTo: (url) => (params) => clientsOf(url).openai.chat.completions.create(params),
    textOf: (response) => response.choices[0].message.content,
    path: '/v1/chat/completions',
  },
  responses: {
    params: { model: 'gpt-6-sol', input: 'Hey.' },
    callbackTo: (url) => (params) => clientsOf(url).openai.responses.create(params),
    textOf: (response) => response.output_text,
    path: '/v1/responses',
  },
  gemini: {
    params: { model: 'gemini-3.8-flash', contents: 'Hey.' },
    callbackTo: (url) => (params) => gemini(url).generateContent(params),
    textOf: (response) => response.text,
    path: '/v1beta/models/gemini-3.8-flash:generateContent',
    body: { contents: [{ role: 'user', parts: [{ text: 'Hey.' }] }] },
  },
  converse: {
    params: { modelId: BEDROCK_MODEL, ...CONVERSE_BODY },
    callbackTo: toBedrock(ConverseCommand),
    textOf: (response) => response.output.message.content.at(-1).text,
    path: `/model/${BEDROCK_MODEL}/converse`,
    body: CONVERSE_BODY,
  },
  invoke: {
    params: { modelId: BEDROCK_MODEL, contentType: 'application/json', body: JSON.stringify(INVOKE_BODY) },
    callbackTo: toBedrock(InvokeModelCommand),
    textOf: (response) => JSON.parse(response.body.transformToString()).content.at(-1).text,
    path: `/model/${BEDROCK_MODEL}/invoke`,
    body: INVOKE_BODY,
  },
}
