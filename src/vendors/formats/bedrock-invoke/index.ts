import { parseFaithfully, stringifyFaithfully } from '../../../core/util/faithful-json'
import { attempt } from '../../../core/util/guard'
import { asObject, copyWith, type Json, tryParseJson } from '../../../core/util/json'
import { anthropic } from '../anthropic'
import type { Destination, Format } from '../shared/types'

function decodeText(body: unknown): string | undefined {
  if (typeof body === 'string') return body
  if (!ArrayBuffer.isView(body) && !(body instanceof ArrayBuffer)) return undefined
  return new TextDecoder('utf-8', { fatal: true }).decode(body as Uint8Array)
}

function decodeJson(body: unknown): unknown {
  const text = attempt(() => decodeText(body))
  return text === undefined ? undefined : tryParseJson(text)
}

function open({ body }: Json): Json {
  const request = parseFaithfully(decodeText(body) ?? '')
  if (!request) throw new TypeError('the InvokeModel body is not JSON that can be written back unchanged')
  return request
}

function close(params: Json, request: Json): Json {
  const text = stringifyFaithfully(request)
  if (typeof params.body === 'string') return copyWith(params, { body: text })
  return copyWith(params, { body: Buffer.isBuffer(params.body) ? Buffer.from(text) : new TextEncoder().encode(text) })
}

/** The SDK yields a chunk's bytes, which the wire has in base64. */
function decodeEvent(event: unknown): unknown {
  const { bytes } = asObject(asObject(event).chunk ?? event)
  if (bytes === undefined) return event
  return decodeJson(typeof bytes === 'string' ? Buffer.from(bytes, 'base64') : bytes)
}

function chooseVariant({ spec, id, viaFetch }: Destination): Format | undefined {
  // Each family of models has its own InvokeModel body, and only Claude's is read.
  if (spec.vendor !== 'anthropic' || (spec.caching === 'none' && !id.startsWith('arn:'))) return undefined
  return viaFetch ? withoutEnvelope : bedrockInvoke
}

/** Claude's own request and answer, as encoded JSON inside Bedrock's InvokeModel. */
export const bedrockInvoke: Format = {
  ...anthropic,
  format: 'bedrock-invoke',
  paths: [[/\/model\/(.+)\/invoke(?:-with-response-stream)?$/]],
  modelField: 'modelId',
  matchesParams: (params) => params.body != null,
  provider: 'bedrock',
  idProvesModel: false,
  chooseVariant,
  envelope: { open, close },
  encoding: { decodeAnswer: (output) => decodeJson(asObject(output).body), decodeEvent },
}

/** Through `fetch`, the request is the body itself. */
const withoutEnvelope: Format = { ...bedrockInvoke, envelope: undefined }
