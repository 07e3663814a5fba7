import { asObject, isObject } from '../../../core/util/json'
import { SetAside } from '../problems'
import { readExchange } from './exchange'
import type { LogReader } from './types'

/** The traffic of Claude Code, as claude-trace records it. */
export const claudeTraceReader: LogReader = {
  name: 'a claude-trace log',
  recognizes: ({ request }) => isObject(request) && 'url' in request && 'timestamp' in request,
  read(row) {
    // A request that was never answered is logged on exit, with a null response.
    if (row.response === null) throw new SetAside('failed')
    const { timestamp, method, url, body } = asObject(row.request)
    const response = asObject(row.response)
    const responseBody = response.body ?? response.body_raw
    return {
      timestamp,
      ...readExchange({ method, url, status: response.status_code, requestBody: body, responseBody }),
    }
  },
}
