import { asObject, isObject, tryParseJson } from '../../../core/util/json'
import { readExchange } from './exchange'
import type { LogReader } from './types'

/** Recorders such as Polly keep a body as it came, in a JSON list of pieces. */
function readContent(content: unknown): unknown {
  const { text, encoding } = asObject(content)
  if (encoding !== 'base64' || typeof text !== 'string') return text
  const pieces = text.startsWith('[') ? tryParseJson(text) : [text]
  return Buffer.concat([pieces].flat().map((piece) => Buffer.from(String(piece), 'base64')))
}

/** One entry of an HTTP Archive. */
export const harReader: LogReader = {
  name: 'a HAR',
  recognizes: ({ request }) => isObject(request) && 'url' in request && 'method' in request,
  rowLists: ['log.entries'],
  read(entry) {
    const { method, url, postData } = asObject(entry.request)
    const { status, content } = asObject(entry.response)
    const bodies = { requestBody: readContent(postData), responseBody: readContent(content) }
    return { timestamp: entry.startedDateTime, ...readExchange({ method, url, status, ...bodies }) }
  },
}
