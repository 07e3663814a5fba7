import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import { createGuard } from '../../core/util/guard'
import { asObject, asText } from '../../core/util/json'
import { MINUTE_MS } from '../../core/util/time'
import { waitAtMost, withDeadline } from '../../core/util/waiting'
import { createWarn, describeError, type Logger, listCauses } from '../../core/util/warnings'
import { withoutChanges } from '../../sdk/changes'
import type { GarnerView } from '../../sdk/client/garner'
import { listen } from '../../server/listen'
import { checkMetricsToken } from '../../server/metrics'
import { checkToken, refuseWebPages, requireMetricsToken, requireToken } from './access'
import { createForwarder, type WrittenRequest } from './forward'
import { createProxyMetrics } from './metrics'
import { Refusal, refuse } from './refusal'
import { relay } from './relay'
import { adaptFetch, openTransport } from './transport'
import { findTarget, readUpstreams } from './upstreams'

export { BUILT_IN_UPSTREAMS } from './upstreams'
export type { WrittenRequest }

export interface ProxyOptions {
  /** The caller closes it, after the proxy. */
  garner: GarnerView
  /** URLs by name, laid over the built-in ones. */
  upstreams?: Record<string, string> | undefined
  /** Default: `127.0.0.1`. Any address beyond this machine needs a token. */
  host?: string | undefined
  /** Default: any free one. */
  port?: number | undefined
  /** What clients must send as `x-garner-token`. */
  token?: string | undefined
  /** A bearer token that can only read `/metrics`. */
  metricsToken?: string | undefined
  /** Sees each request that may be a call, as the client wrote it. */
  onRequest?: ((request: WrittenRequest) => void) | undefined
  /** Is called for each call that the vendor accepted with an edit of Garner's. */
  onEdit?: (() => void) | undefined
  /** Is called for each request that is passed on unread because the client's own Garner has handled it. */
  onHandled?: (() => void) | undefined
  /** Stands in for the network. */
  fetch?: typeof fetch | undefined
  /** Gets each kind of warning once. Default: `console`. */
  logger?: Logger | undefined
}

export interface RunningProxy {
  url: string
  /** Takes no more connections, and lets the requests under way finish, for `drainMs` at most. */
  close(drainMs?: number): Promise<void>
}

/** As long as the vendors' SDKs wait for an answer. */
const DRAIN_MS = 10 * MINUTE_MS
/** The status that nginx logs for a client that left before its answer began. */
const CLIENT_LEFT = 499
/** A scrape must answer even while Garner's server does not. */
const READ_ALERTS_MS = 2000

const SERVER_OPTIONS = {
  // Longer than a load balancer's usual minute, so that it never sends on a connection that is being closed.
  keepAliveTimeout: 65_000,
  headersTimeout: MINUTE_MS,
  // An upload takes as long as it takes.
  requestTimeout: 0,
  maxHeaderSize: 64 * 1024,
}

/** Only the code is shown, because an error's message may quote a URL or a header. */
const findErrorCode = (error: unknown) =>
  listCauses(error)
    .map((cause) => asText(asObject(cause).code))
    .findLast(Boolean) ?? 'no error code'

/** Serves `/NAME/rest` by sending it to that upstream's `URL/rest`, through `garner.wrapFetch`. */
export async function startProxy(options: ProxyOptions): Promise<RunningProxy> {
  const host = options.host?.replace(/^\[(.*)\]$/, '$1') || '127.0.0.1'
  const token = checkToken(options.token, host)
  const metricsToken = checkMetricsToken(options.metricsToken)
  const upstreams = readUpstreams(options.upstreams)
  const warn = createWarn(options.logger ?? console)
  const guard = createGuard((error) => warn('hook', `The proxy's onRequest failed: ${describeError(error)}`))
  const transport = options.fetch ? adaptFetch(options.fetch) : openTransport()
  const onRequest = (request: WrittenRequest) => guard(() => options.onRequest?.(request))
  const { garner, onEdit, onHandled } = options
  const forward = createForwarder({ garner, transport, warn, onRequest, onEdit, onHandled })
  const open = new Set<ServerResponse>()
  const metrics = createProxyMetrics(() => open.size)
  let onDrained: (() => void) | undefined

  async function sendOn(request: IncomingMessage, response: ServerResponse) {
    const target = findTarget(upstreams, request.url ?? '')
    const { name } = target.upstream
    const start = performance.now()
    const clientLeft = new AbortController()
    open.add(response)
    response.on('close', () => {
      if (!response.writableFinished) clientLeft.abort()
      open.delete(response)
      if (open.size === 0) onDrained?.()
    })
    try {
      relay(await forward(request, target, clientLeft.signal), response)
    } catch (error) {
      if (response.destroyed || response.headersSent) response.destroy()
      else {
        const reason = `The upstream ${name} gave no answer (${findErrorCode(error)})`
        warn(reason, `${reason}, so the client got a 502.`)
        refuse(response, new Refusal(502, reason))
      }
    }
    metrics.countRequest(name, response.headersSent ? response.statusCode : CLIENT_LEFT, performance.now() - start)
  }

  const countAlerts = () =>
    withDeadline(READ_ALERTS_MS, () => withoutChanges(options.garner.telemetry).getAlerts()).then(
      ({ alerts }) => alerts.length,
      () => undefined,
    )

  async function answer(request: IncomingMessage, response: ServerResponse) {
    const { headers, method, url = '' } = request
    if (!server.listening) response.shouldKeepAlive = false
    refuseWebPages(headers, token)
    const ownRoute = (method === 'GET' || method === 'HEAD') && /^\/(healthz|metrics)($|\?)/.exec(url)?.[1]
    if (ownRoute === 'healthz') return response.setHeader('content-type', 'application/json').end('{"ok":true}')
    if (ownRoute === 'metrics') {
      requireMetricsToken(headers, [metricsToken, token])
      return response.setHeader('content-type', metrics.contentType).end(await metrics.render(await countAlerts()))
    }
    requireToken(headers, token)
    // On this status Codex falls back to HTTP at once. On any other it first tries five more times.
    if (/websocket/i.test(headers.upgrade ?? '')) throw new Refusal(426, 'WebSockets are not served. Use HTTP')
    return sendOn(request, response)
  }

  const server = createServer(SERVER_OPTIONS, (request, response) => {
    answer(request, response).catch((error) => {
      if (!(error instanceof Refusal)) return response.destroy()
      metrics.countRefusal(error.status)
      return refuse(response, error)
    })
  })

  let closed: Promise<void> | undefined
  async function close(drainMs: number) {
    const ended = new Promise((resolve) => server.close(resolve))
    for (const response of open) response.shouldKeepAlive = false
    const drained = new Promise<void>((resolve) => {
      onDrained = resolve
    })
    if (open.size > 0) await waitAtMost(drainMs, drained)
    server.closeAllConnections()
    await ended
    await transport.close()
  }

  const url = await listen(server, options.port ?? 0, host)
  return { url, close: (drainMs = DRAIN_MS) => (closed ??= close(drainMs)) }
}
