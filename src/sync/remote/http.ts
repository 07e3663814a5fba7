import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Server, UnusableServer } from '../../options/server'
import { ConnectionError, GarnerError, TimeoutError } from '../../protocol/errors'
import { asText } from '../../util/json'
import { MINUTE_MS } from '../../util/time'
import { backoffMs, withDeadline } from '../../util/waiting'
import { type Answer, readAnswer } from './answer'
import { openTransport, type Transport } from './transport'

const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 8000
/** A request fails at once if it is asked to wait longer. */
const LONGEST_RETRY_AFTER_MS = MINUTE_MS
/** Nothing is lost with a notice, so it must not hold up a flush for a whole `timeout`. */
const NOTICE_TIMEOUT_MS = 5000
const NEVER_CONNECTED = new Set(['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'])

export interface Request {
  method: 'GET' | 'POST' | 'DELETE'
  path: string
  query?: Record<string, unknown>
  headers?: Record<string, string>
  body?: object
  /**
   * `unrepeatable` is sent again only if the server cannot have acted on it. `notice` is worth one short try.
   * Any other request is safe to repeat.
   */
  kind?: 'unrepeatable' | 'notice'
}

function toQueryString(query: Request['query'] = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null)
  const text = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString()
  return text && `?${text}`
}

const readCode = (error: unknown) => asText(Object(error).code)

function mayRetry({ kind }: Request, outcome: Answer | GarnerError): boolean {
  if (kind === 'notice') return false
  if (!(outcome instanceof GarnerError)) return outcome.status === 429 || (!kind && outcome.status >= 500)
  if (kind) return NEVER_CONNECTED.has(readCode(outcome.cause) ?? '')
  return outcome instanceof ConnectionError || outcome instanceof TimeoutError
}

/** Requests to one server, with retries. Nothing in here keeps the process alive. */
export class Http {
  private readonly closing = new AbortController()
  private transport: Promise<Transport> | undefined

  constructor(
    private readonly server: Server | UnusableServer,
    private readonly open = openTransport,
  ) {
    setMaxListeners(0, this.closing.signal)
  }

  /** Resolves to the last answer, whatever its status. Rejects when there was none. */
  async send(request: Request): Promise<Answer> {
    const { server } = this
    const { signal } = this.closing
    if ('problem' in server) throw new GarnerError(server.problem, { code: 'BAD_CONFIGURATION' })
    this.transport ??= this.open(server, signal)
    const transport = await this.transport
    const body = request.body && JSON.stringify(request.body)
    for (let retries = 0; ; retries++) {
      signal.throwIfAborted()
      const outcome = await this.sendOnce(transport, server, request, body)
      const askedMs = outcome instanceof GarnerError ? 0 : (outcome.retryAfterMs ?? 0)
      if (retries >= server.maxRetries || askedMs > LONGEST_RETRY_AFTER_MS || !mayRetry(request, outcome)) {
        if (outcome instanceof GarnerError) throw outcome
        return outcome
      }
      const waitMs = Math.max(askedMs, backoffMs(retries, FIRST_RETRY_MS, LONGEST_RETRY_MS))
      await sleep(waitMs, undefined, { ref: false, signal }).catch(() => {})
    }
  }

  /** Ends the requests in flight. */
  async close(): Promise<void> {
    this.closing.abort(new GarnerError('This Garner has been closed', { code: 'CLOSED' }))
    await this.transport?.then((transport) => transport.close?.()).catch(() => {})
  }

  /** One deadline covers everything from connecting to the last byte. A failure is returned, not thrown. */
  private sendOnce(transport: Transport, server: Server, request: Request, body?: string) {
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
    const exchange = (signal: AbortSignal) =>
      transport
        .fetch(url, { method: request.method, headers, body, signal, redirect: 'manual' })
        .then((reply) => readAnswer(reply, apiKey))
        .catch((cause) => this.toFailure(origin, cause))
    return withDeadline(ms, exchange).catch(() => new TimeoutError(`${origin} did not answer within ${ms} ms`))
  }

  private toFailure(origin: string, cause: unknown): GarnerError {
    if (this.closing.signal.aborted) return this.closing.signal.reason
    if (cause instanceof GarnerError) return cause
    const reason = readCode(cause) ?? Object(cause).name
    return new ConnectionError(`The connection to ${origin} failed (${reason})`, { cause })
  }
}
