import { asObject, copyWith, type Json } from '../../util/json'
import { parseFaithfully } from '../../util/json-text'
import { anthropic } from '../anthropic/adapter'
import type { Adapter } from '../types'
import { readUsage, streamUsage } from '../usage'

/** Claude's own request and response, as encoded JSON inside Bedrock's InvokeModel. */

function textIn(body: unknown): string | undefined {
  if (typeof body === 'string') return body
  if (!ArrayBuffer.isView(body) && !(body instanceof ArrayBuffer)) return undefined
  return new TextDecoder('utf-8', { fatal: true }).decode(body as Uint8Array)
}

function decoded(body: unknown): unknown {
  try {
    const text = textIn(body)
    return text === undefined ? undefined : JSON.parse(text)
  } catch {
    return undefined
  }
}

function open({ body }: Json): Json {
  const request = parseFaithfully(textIn(body) ?? '')
  if (!request) throw new TypeError('the InvokeModel body is not JSON that can be written back unchanged')
  return request
}

function close(params: Json, request: Json): Json {
  const text = JSON.stringify(request)
  if (typeof params.body === 'string') return copyWith(params, { body: text })
  return copyWith(params, { body: Buffer.isBuffer(params.body) ? Buffer.from(text) : new TextEncoder().encode(text) })
}

/** Undefined unless the SDK's output holds an encoded answer. */
export const decodeInvokeAnswer = (output: unknown) => decoded(asObject(output).body)

/** The SDK yields a chunk's bytes, which the wire has in base64. */
export function decodeInvokeEvent(event: unknown): unknown {
  const { bytes } = asObject(asObject(event).chunk ?? event)
  if (bytes === undefined) return event
  return decoded(typeof bytes === 'string' ? Buffer.from(bytes, 'base64') : bytes)
}

/** Through `fetch`, the request is the body itself. */
export const bedrockInvokeBody: Adapter = {
  ...anthropic,
  format: 'bedrock-invoke',
  readUsage: (response) => readUsage(decodeInvokeAnswer(response) ?? response),
  streamUsage: (event, soFar) => streamUsage(decodeInvokeEvent(event), soFar),
}

export const bedrockInvoke: Adapter = { ...bedrockInvokeBody, envelope: { open, close } }
