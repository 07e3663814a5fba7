import { asObject, asText, isObject } from '../../../core/util/json'
import { Skip } from '../problems'
import { unpack } from '../python'
import { readKnownUsage } from '../usage'
import { toUsage } from './fields'
import type { LogReader } from './types'

/** Garner's own format: `{ timestamp, request, response, usage, provider }`, where the last three are optional. */
export const garnerReader: LogReader = {
  name: 'rows of { "timestamp", "request" }',
  recognizes: (row) => row.request != null,
  read({ timestamp, request, response, usage, vendorUsage, provider }) {
    const parsed = unpack(request)
    if (!isObject(parsed)) throw new Skip('its request is not a JSON object')
    const call = { timestamp, request: parsed, response, provider: asText(provider) }
    // The spool keeps every call in this format, with a reader's `vendorUsage` beside its counts.
    if (vendorUsage || 'promptTokens' in asObject(usage)) return { ...call, usage: toUsage(usage), vendorUsage }
    return { ...call, usage: toUsage(readKnownUsage({ usage })) ?? toUsage(usage), vendorUsage: usage }
  },
}
