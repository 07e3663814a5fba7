import { setTimeout as sleep } from 'node:timers/promises'
import { ConnectionError, GarnerError, TimeoutError } from '../../../core/protocol/errors'
import { toQueryString } from '../../../core/protocol/management-calls'
import { attempt } from '../../../core/util/guard'
import { asText } from '../../../core/util/json'
import { MINUTE_MS } from '../../../core/util/time'
import { backoffMs, withDeadline } from '../../../core/util/waiting'
import { describeError, listCauses } from '../../../core/util/warnings'
import type { Server, UnusableServer } from '../../options/server'
import type { CircuitBreaker } from '../circuit-breaker'
import { type Answer, readAnswer, readBody } from './answer'
import type { ClockCheck } from './clock-check'
import { hedge } from './hedge'
import { redact } from './redact'
import { openTransport } from './transport'
import type { Transport } from './types'

const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 8000
/** A request fails at once if it is asked to wait longer. */
const LONGEST_RETRY_AFTER_MS = MINUTE_MS
/** A notice that fails loses no data, so it must not delay a flush for a whole `timeout`. */
const NOTICE_TIMEOUT_MS = 5000
/** While a background request hangs, a second one is started at this interval. */
const HEDGE_MS = 5000
const NEVER_CONNECTED = new Set([
  'ECONNREFUSED',
  'ConnectionRefused',
  'ENOTFOUND',
  'EAI_AGAIN',
  'UND_ERR_CONNECT_TIMEOUT',
])

interface Request {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  query?: Record<string, unknown>
  headers?: Record<string, string>
  body?: object
  /**
   * How the request is retried. By default it is safe to repeat. `unrepeatable` is retried only if the server cannot
   * have acted on it. `notice` gets one short attempt. `background` gives up early in an outage, since its routine will
   * send it again later.
   */
  kind?: 'unrepeatable' | 'notice' | 'background'
  /** Receives the duration of each attempt. */
  breaker?: CircuitBreaker | undefined
}

const readCode = (error: unknown) =>
  listCauses(error)
    .map((cause) => asText(Object(cause).code))
    .find(Boolean)

function toFailure({ origin, apiKey }: Server, cause: unknown): GarnerError {
  if (cause instanceof GarnerError) return cause
  // A message may quote a header, or a proxy's URL with its password.
  const reason = readCode(cause) ?? redact(describeError(listCauses(cause).at(-1)), apiKey)
  return new ConnectionError(`The connection to ${origin} failed (${reason})`, { cause })
}

const isServed = (outcome: Answer | GarnerError) =>
  !(outcome instanceof GarnerError) && outcome.status !== 429 && outcome.status < 500

function mayRetry({ kind }: Request, outcome: Answer | GarnerError): boolean {
  if (kind === 'notice' || isServed(outcome)) return false
  if (!(outcome instanceof GarnerError)) return outcome.status === 429 || kind !== 'unrepeatable'
  if (kind === 'unrepeatable') return NEVER_CONNECTED.has(readCode(outcome.cause) ?? '')
  return outcome instanceof ConnectionError || outcome instanceof TimeoutError
}

/** Requests to one server, with retries. On Node, nothing in here keeps the process alive. */
export class Http {
  /** One for each request, since on Workers a signal can be used only by the handler that made it. */
  private readonly inFlight = new Set<AbortController>()
  private closed: GarnerError | undefined
  private transport: Promise<Transport> | undefined
  /** Whether the last background request failed, retries and all. */
  private isDown = false

  constructor(
    private readonly server: Server | UnusableServer,
    private readonly open = openTransport,
    private readonly checkClock?: ClockCheck,
  ) {}

  /** Resolves to the last answer, whatever its status. Rejects when there was none. */
  async send(request: Request): Promise<Answer> {
    const { server } = this
    if ('problem' in server) throw new GarnerError(server.problem, { code: 'BAD_CONFIGURATION' })
    if (this.closed) throw this.closed
    const closing = new AbortController()
    this.inFlight.add(closing)
    return this.sendWithRetries(server, request, closing.signal).finally(() => this.inFlight.delete(closing))
  }

  /** Resolves to the body of a successful answer. Any other answer rejects with its typed error. */
  readonly fetchJson = async (request: Request) => readBody(await this.send(request))

  /** Ends the requests in flight. */
  async close(): Promise<void> {
    this.closed ??= new GarnerError('This Garner has been closed', { code: 'CLOSED' })
    for (const closing of this.inFlight) attempt(() => closing.abort(this.closed))
    await this.transport?.then((transport) => transport.close?.()).catch(() => {})
  }

  private async sendWithRetries(server: Server, request: Request, signal: AbortSignal): Promise<Answer> {
    this.transport ??= this.open(server)
    const transport = await this.transport
    const body = request.body && JSON.stringify(request.body)
    const isBackground = request.kind === 'background'
    const maxRetries = isBackground && this.isDown ? 0 : server.maxRetries
    const longestWaitMs = isBackground ? LONGEST_RETRY_MS : LONGEST_RETRY_AFTER_MS
    const sendOnce = (...more: AbortSignal[]) => this.sendOnce(transport, server, request, [signal, ...more], body)
    for (let retries = 0; ; retries++) {
      signal.throwIfAborted()
      const outcome = await (isBackground ? hedge(HEDGE_MS, sendOnce, isServed) : sendOnce())
      const askedMs = outcome instanceof GarnerError ? 0 : (outcome.retryAfterMs ?? 0)
      if (retries >= maxRetries || askedMs > longestWaitMs || !mayRetry(request, outcome)) {
        if (isBackground) this.isDown = !isServed(outcome)
        if (outcome instanceof GarnerError) throw outcome
        return outcome
      }
      const waitMs = Math.max(askedMs, backoffMs(retries, FIRST_RETRY_MS, LONGEST_RETRY_MS))
      await sleep(waitMs, undefined, { ref: false, signal }).catch(() => {})
    }
  }

  /** One deadline covers everything from connecting to the last byte. A failure is returned, not thrown. */
  private async sendOnce(transport: Transport, server: Server, request: Request, stops: AbortSignal[], body?: string) {
    const { origin, apiKey, timeoutMs } = server
    const ms = request.kind === 'notice' ? Math.min(timeoutMs, NOTICE_TIMEOUT_MS) : timeoutMs
    const url = origin + server.path + request.path + toQueryString(request.query)
    const headers = {
      authorization: `Bearer ${apiKey}`,
      accept: 'application/json',
      'user-agent': 'garner-llm',
      ...(body && { 'content-type': 'application/json' }),
      ...request.headers,
    }
    const compareClocks = this.checkClock?.()
    const exchange = (late: AbortSignal) =>
      transport
        .fetch(url, {
          method: request.method,
          headers,
          body,
          signal: AbortSignal.any([late, ...stops]),
          redirect: 'manual',
        })
        .then((reply) => {
          if (reply.status === 200) compareClocks?.(Date.parse(String(reply.headers.get('date'))))
          return readAnswer(reply, apiKey)
        })
        .catch((cause) => this.closed ?? toFailure(server, cause))
    const noteEnd = request.breaker?.timeRequest()
    const outcome = await withDeadline(ms, exchange).catch(
      () => new TimeoutError(`${origin} did not answer within ${ms} ms`),
    )
    noteEnd?.(outcome instanceof TimeoutError)
    return outcome
  }
}
