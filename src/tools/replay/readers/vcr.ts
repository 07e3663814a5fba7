import { asObject, isObject, type Json } from '../../../core/util/json'
import { readExchange } from './exchange'
import { toName } from './fields'
import type { LogReader } from './types'

/** A body is text, or an object that holds its text or its bytes. */
function readBody(body: unknown): unknown {
  if (!isObject(body)) return body
  if (toName(body.base64_string)) return Buffer.from(String(body.base64_string), 'base64')
  return 'string' in body ? readBody(body.string) : body
}

const findBody = ({ parsed_body, body, content }: Json) => parsed_body ?? readBody(body ?? content)

function findDateHeader(headers: unknown): unknown {
  const [, value] = Object.entries(asObject(headers)).find(([name]) => name.toLowerCase() === 'date') ?? []
  return [value].flat()[0]
}

/** Many projects scrub the headers, but most vendors date their answers too. */
function findAnswerTime(answer: unknown): unknown {
  const [first] = [answer].flat().map(asObject)
  const { created, created_at, createTime } = asObject(first?.response ?? first)
  return created || created_at || createTime || undefined
}

/** One interaction of a cassette, as VCR writes it in Ruby, Python and Go. */
export const vcrReader: LogReader = {
  name: 'a VCR cassette',
  recognizes: ({ request, response }) =>
    isObject(request) &&
    'method' in request &&
    ('uri' in request || ('url' in request && 'code' in asObject(response))),
  rowLists: ['interactions', 'http_interactions'],
  read(row) {
    const [request, response] = [asObject(row.request), asObject(row.response)]
    const call = readExchange({
      method: request.method,
      url: request.uri ?? request.url,
      status: asObject(response.status).code ?? response.code ?? response.status_code,
      requestBody: findBody(request),
      responseBody: findBody(response),
    })
    const dates = [findDateHeader(response.headers), row.recorded_at]
    // A scrubbed date has a placeholder for its value.
    const timestamp = dates.find((date) => /\d:\d\d/.test(String(date))) ?? findAnswerTime(call.response)
    return { ...call, timestamp, isInOrder: true }
  },
}
