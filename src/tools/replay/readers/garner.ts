import { asObject, asText, isObject } from '../../../core/util/json'
import { Skip } from '../problems'
import { unpack } from '../python'
import { readKnownUsage } from '../usage'
import { toUsage } from './fields'
import type { LogReader } from './types'

/** Garner's own format: `{ timestamp, request, response, usage, provider }`, where the last three are optional. */
export const garnerReader: LogReader = {
  recognizes: (row) => row.request != null,
  read({ timestamp, request, response, usage, provider }) {
    const parsed = unpack(request)
    if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
    const inVendorsWords = 'promptTokens' in asObject(usage) ? undefined : toUsage(readKnownUsage({ usage }))
    return { timestamp, request: parsed, response, usage: inVendorsWords ?? toUsage(usage), provider: asText(provider) }
  },
}
