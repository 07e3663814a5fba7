// Stands in for every vendor, so that a check needs no key and spends nothing.

import { crc32 } from 'node:zlib'
import { GarnerError } from '../../core/protocol/errors'
import { attempt } from '../../core/util/guard'
import { asObject } from '../../core/util/json'
import { detectShape } from '../../vendors/routing/shape'
import { planRedirects, type Redirect } from '../run/environment'
import { ANSWERS, type StreamEvent } from './answers'
import { choosePlaceholder } from './placeholder'

/** Clients refuse to start without these. */
const KEYS = [
  'ANTHROPIC_API_KEY',
  'OPENAI_API_KEY',
  'GEMINI_API_KEY',
  'GOOGLE_GENERATIVE_AI_API_KEY',
  'OPENROUTER_API_KEY',
  'AZURE_OPENAI_API_KEY',
  'AWS_BEARER_TOKEN_BEDROCK',
]
/** A signed request can't be sent on by a proxy, so Bedrock is redirected only where nothing is sent on. */
const BEDROCK_VARIABLES = ['AWS_ENDPOINT_URL_BEDROCK_RUNTIME', 'ANTHROPIC_BEDROCK_BASE_URL']
const BEDROCK = { upstream: 'bedrock', url: 'https://bedrock-runtime.us-east-1.amazonaws.com', suffix: '' }

/** An agent that waits for a certain answer would otherwise ask for ever. */
const MAX_CALLS = 2000
const TOO_MANY = `the command made over ${MAX_CALLS} calls. Does it loop until a certain answer comes?`
const COUNTS_TOKENS = /(count_tokens|input_tokens|:countTokens)$/

function toServerSentEvent([name, data]: StreamEvent): string {
  return `${name ? `event: ${name}\n` : ''}data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`
}

function toUint32(value: number): Buffer {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

/** AWS's binary framing: two lengths and their checksum, the headers, the payload, and a checksum of it all. */
function toAwsEvent([name = '', data]: StreamEvent): Buffer {
  const addChecksum = (...parts: Buffer[]) => Buffer.concat([...parts, toUint32(crc32(Buffer.concat(parts)))])
  const fields = Object.entries({ ':event-type': name, ':content-type': 'application/json', ':message-type': 'event' })
  // A header is its name's length, its name, 7 for "string", its value's length in two bytes, and its value.
  const headers = Buffer.from(
    fields.flatMap(([key, value]) => [key.length, ...Buffer.from(key), 7, 0, value.length, ...Buffer.from(value)]),
  )
  const payload = Buffer.from(JSON.stringify(data))
  return addChecksum(
    addChecksum(toUint32(16 + headers.length + payload.length), toUint32(headers.length)),
    headers,
    payload,
  )
}

const stream = (body: string | Buffer, type: string) => new Response(body, { headers: { 'content-type': type } })

/** Gives a `fetch` for one run of the command. Its ids count up, so that two runs get the same answers. */
export function createOfflineFetch(warn: (message: string) => void): typeof fetch {
  let calls = 0
  function refuse(reason: string): Response {
    const message = `garner check --offline gave no answer: ${reason}`
    warn(message)
    return Response.json({ type: 'error', error: { type: 'invalid_request_error', message } }, { status: 400 })
  }
  return async (input, init) => {
    const url = new URL(String(input))
    const text = await new Response(init?.body).text()
    const request = asObject(attempt(() => JSON.parse(text)))
    if (COUNTS_TOKENS.test(url.pathname)) return Response.json({ input_tokens: 0, totalTokens: 0 })
    const shape = detectShape(request, url)
    const render = shape && ANSWERS[shape.format.format]
    if (!render) return refuse(`${init?.method} …/${url.pathname.split('/').at(-1)} is not a call to a model`)
    if (++calls > MAX_CALLS) return refuse(TOO_MANY)
    const { whole, events } = render(choosePlaceholder(request), shape.id, `offline${calls}`)
    if (url.pathname.endsWith('-stream'))
      return stream(Buffer.concat(events.map(toAwsEvent)), 'application/vnd.amazon.eventstream')
    if (request.stream || url.searchParams.get('alt') === 'sse')
      return stream(events.map(toServerSentEvent).join(''), 'text/event-stream')
    return Response.json(url.pathname.endsWith(':streamGenerateContent') ? [whole] : whole)
  }
}

/** The command's variables. Unlike `garner run`, it overrides a .env file's URLs, or real calls would be made. */
export function planOfflineRun(given: NodeJS.ProcessEnv) {
  function refuse(cause: string): never {
    throw new GarnerError(`The check would not be offline: ${cause}`, { code: 'BAD_CONFIGURATION' })
  }
  const env = { ...given, ...Object.fromEntries(KEYS.map((key) => [key, given[key] || 'offline-placeholder'])) }
  const bedrock = BEDROCK_VARIABLES.map((variable): Redirect => ({ variable, ...BEDROCK }))
  return { env, redirects: [...planRedirects(env, {}, refuse), ...bedrock] }
}
