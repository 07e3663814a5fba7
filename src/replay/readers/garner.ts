import { asText, isObject, tryParseJson } from '../../util/json'
import { Skip } from '../problems'
import { toUsage } from './fields'
import type { LogReader } from './types'

/** Garner's own format: `{ timestamp, request, response, usage, provider }`, where the last three are optional. */
export const garnerReader: LogReader = {
  recognizes: (row) => row.request != null,
  read({ timestamp, request, response, usage, provider }) {
    const parsed = typeof request === 'string' ? tryParseJson(request) : request
    if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
    return { timestamp, request: parsed, response, usage: toUsage(usage), provider: asText(provider) }
  },
}
