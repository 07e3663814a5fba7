import { isObject, tryParseJson } from '../../util/json'
import { Skip } from '../problems'
import type { LogReader } from './reader'

/** Garner's own format: `{ timestamp, request, response }`, where the response is optional. */
export const garnerReader: LogReader = {
  recognizes: (row) => row.request != null,
  read({ timestamp, request, response }) {
    const parsed = typeof request === 'string' ? tryParseJson(request) : request
    if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
    return { timestamp, request: parsed, response }
  },
}
