import { Counter, Gauge } from 'prom-client'
import { createRegistry } from '../../server/metrics'

/** From a memoized answer to a model that thinks for minutes. */
const WAIT_SECONDS = [0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300]

/** The labels are upstreams' names and statuses, so no client can add a value. */
export function createProxyMetrics(countOpen: () => number) {
  const { registry, named, timed } = createRegistry('garner_proxy')
  const requests = new Counter(named('requests_total', 'Requests sent on. 499: the client left.', 'upstream', 'status'))
  const waits = timed('first_byte_seconds', "Time until an answer's headers.", WAIT_SECONDS, 'upstream')
  const refusals = new Counter(named('refusals_total', 'Requests that the proxy itself refused.', 'status'))
  const open = new Gauge(named('open_requests', 'Requests under way, streams included.'))
  const standing = new Gauge(named('alerts_standing', 'Call sites whose hit rate has collapsed.'))

  return {
    contentType: registry.contentType,
    countRequest(upstream: string, status: number, ms: number) {
      requests.inc({ upstream, status })
      waits.observe({ upstream }, ms / 1000)
    },
    countRefusal: (status: number) => refusals.inc({ status }),
    /** `alerts` is undefined where they could not be read. The gauge is then left out, since unknown is not zero. */
    render(alerts: number | undefined) {
      if (alerts === undefined) standing.remove()
      else standing.set(alerts)
      open.set(countOpen())
      return registry.metrics()
    },
  }
}
