// What HARs, cassettes and claude-trace logs share: each row is one HTTP request and its response.
import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib'
import { attempt } from '../../../core/util/guard'
import { isObject, tryParseJson } from '../../../core/util/json'
import { createAwsEventReader } from '../../../vendors/streams/aws-events'
import { SetAside, Skip } from '../problems'
import { MAX_ROW_CHARS } from '../text'
import { isEmpty, isFailure, noPrompt, toWord } from './fields'
import { parseGenerationUrl, readPostedBody } from './requests'

/** A body is bytes, text or parsed JSON. Headers hold credentials, so they have no place here. */
interface Exchange {
  method: unknown
  url: unknown
  status: unknown
  requestBody: unknown
  responseBody: unknown
}

/** A recorder may keep the header that names a compression after undoing it, so only the bytes are trusted. */
function decompress(bytes: Buffer): Buffer {
  for (const unzip of [gunzipSync, inflateSync, brotliDecompressSync]) {
    const plain = attempt(() => unzip(bytes, { maxOutputLength: MAX_ROW_CHARS }))
    if (plain?.length) return plain
  }
  return bytes
}

/** A stream becomes the list of its events. Undefined for a body that can't be read. */
function parseBody(body: unknown): unknown {
  if (typeof body !== 'string' && !Buffer.isBuffer(body)) return body
  const plain = typeof body === 'string' ? body : decompress(body)
  const text = plain.toString()
  const whole = tryParseJson(text)
  if (whole !== undefined) return whole
  const events = Array.from(text.matchAll(/^data:(.*)$/gm), ([, data = '']) => tryParseJson(data))
  if (events.length === 0) createAwsEventReader((event) => events.push(event))(Buffer.from(plain))
  return events.some(isObject) ? events.filter(isObject) : undefined
}

export function readExchange({ method, url, status, requestBody, responseBody }: Exchange) {
  if (toWord(method) !== 'post') throw new SetAside('not_generation')
  const address = parseGenerationUrl(String(url))
  if (isFailure(status)) throw new SetAside('failed')
  if (isEmpty(requestBody)) throw noPrompt('Record the traffic with its request bodies')
  const body = parseBody(requestBody)
  if (!isObject(body)) throw new Skip('its request body is not a JSON object, as when it was cut short')
  return { ...readPostedBody(body, address), response: parseBody(responseBody) }
}
