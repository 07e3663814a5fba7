import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { attempt } from '../../../core/util/guard'
import { asObject, asText, isObject, type Json, tryParseJson } from '../../../core/util/json'
import { createAwsEventReader } from '../../../vendors/streams/aws-events'
import { SetAside, Skip } from '../problems'
import { MAX_ROW_CHARS } from '../text'
import { isFailure, noPrompt, toWord } from './fields'
import { parseGenerationUrl, readPostedBody } from './requests'
import type { LogReader } from './types'

/** Browsers save a body unzipped, but recorders such as Polly keep it as it came, in a JSON list of pieces. */
function readBytes({ text, encoding }: Json): Buffer {
  const given = asText(text) ?? ''
  if (encoding !== 'base64') return Buffer.from(given)
  const pieces = given.startsWith('[') ? tryParseJson(given) : [given]
  const bytes = Buffer.concat([pieces].flat().map((piece) => Buffer.from(String(piece), 'base64')))
  const limit = { maxOutputLength: MAX_ROW_CHARS }
  const unzipped = attempt(() => gunzipSync(bytes, limit)) ?? attempt(() => brotliDecompressSync(bytes, limit))
  return unzipped?.length ? unzipped : bytes
}

function readResponse(content: Json): unknown {
  const bytes = readBytes(content)
  const events: unknown[] = []
  if (String(content.mimeType).includes('amazon.eventstream')) {
    createAwsEventReader((event) => events.push(event))(bytes)
  } else {
    const text = bytes.toString()
    const whole = tryParseJson(text)
    if (whole !== undefined) return whole
    for (const [, data = ''] of text.matchAll(/^data:(.*)$/gm)) events.push(tryParseJson(data))
  }
  return events.some(isObject) ? events.filter(isObject) : undefined
}

/** One entry of an HTTP Archive. Headers, cookies and the query hold credentials, so none of them is read. */
export const harReader: LogReader = {
  recognizes: ({ request }) => isObject(request) && 'url' in request && 'method' in request,
  rowLists: ['log.entries'],
  read(entry) {
    const [request, response] = [asObject(entry.request), asObject(entry.response)]
    if (toWord(request.method) !== 'post') throw new SetAside('not_generation')
    const url = parseGenerationUrl(String(request.url))
    if (isFailure(response.status)) throw new SetAside('failed')
    const posted = readBytes(asObject(request.postData)).toString()
    if (!posted) throw noPrompt('Save the HAR with its request bodies')
    const body = tryParseJson(posted)
    if (!isObject(body)) throw new Skip('its request body is not a JSON object, as when it was cut short')
    return {
      timestamp: entry.startedDateTime,
      ...readPostedBody(body, url),
      response: readResponse(asObject(response.content)),
    }
  },
}
