import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Server, UnusableServer } from '../../options/server'
import { ConnectionError, GarnerError, TimeoutError } from '../../protocol/errors'
import { asObject, asText, isPlainObject, type Json } from '../../util/json'
import { backoffMs, setUnrefTimeout } from '../../util/waiting'
import { type Answer, badAnswer, retryAfterMs } from './answer'
import { openDispatcher } from './dispatcher'
import type { Reply, Transport } from './plain-transport'

const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 8000
/** A request fails at once if it is asked to wait longer. */
const LONGEST_RETRY_AFTER_MS = 60_000
const NOTICE_TIMEOUT_MS = 5000
const MAX_ANSWER_MB = 32
const MAX_COMPLAINT_LENGTH = 500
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

function queryString(query: Request['query'] = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null)
  const text = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString()
  return text && `?${text}`
}

async function readObject({ statusCode, body }: Reply): Promise<Json | undefined> {
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of body) {
    bytes += chunk.length
    if (bytes > MAX_ANSWER_MB * 2 ** 20) throw badAnswer(statusCode, `is larger than ${MAX_ANSWER_MB} MB`)
    chunks.push(chunk)
  }
  try {
    const parsed: unknown = JSON.parse(Buffer.concat(chunks).toString())
    return isPlainObject(parsed) ? parsed : undefined
  } catch {
    return undefined
  }
}

const codeOf = (error: unknown) => asText(Object(error).code)

function mayRetry({ kind }: Request, outcome: Answer | GarnerError): boolean {
  if (kind === 'notice') return false
  if (!(outcome instanceof GarnerError)) return outcome.status === 429 || (!kind && outcome.status >= 500)
  if (kind) return NEVER_CONNECTED.has(codeOf(outcome.cause) ?? '')
  return outcome instanceof ConnectionError || outcome instanceof TimeoutError
}

/** Requests to one server, with retries. Nothing in here keeps the process alive. */
export class Http {
  private readonly closing = new AbortController()
  private dispatcher: Promise<Transport> | undefined

  constructor(private readonly server: Server | UnusableServer) {
    setMaxListeners(0, this.closing.signal)
  }

  /** Resolves to the last answer, whatever its status. Rejects when there was none. */
  async send(request: Request): Promise<Answer> {
    const { server } = this
    const { signal } = this.closing
    if ('problem' in server) throw new GarnerError(server.problem, { code: 'BAD_CONFIGURATION' })
    this.dispatcher ??= openDispatcher(server, signal)
    const dispatcher = await this.dispatcher
    const body = request.body && JSON.stringify(request.body)
    for (let retries = 0; ; retries++) {
      signal.throwIfAborted()
      const outcome = await this.within(server, request, (stop) => exchange(dispatcher, server, request, body, stop))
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
    await this.dispatcher?.then((dispatcher) => dispatcher.destroy()).catch(() => {})
  }

  /** One try, under one deadline from connecting to the last byte. */
  private within(server: Server, { kind }: Request, attempt: (stop: AbortSignal) => Promise<Answer>) {
    const ms = kind === 'notice' ? Math.min(server.timeoutMs, NOTICE_TIMEOUT_MS) : server.timeoutMs
    const stop = new AbortController()
    return new Promise<Answer | GarnerError>((resolve) => {
      // undici heeds the signal only once it is connected, so the deadline cannot wait for it.
      const timer = setUnrefTimeout(ms, () => {
        resolve(new TimeoutError(`${server.origin} did not answer within ${ms} ms`))
        stop.abort()
      })
      const failure = (cause: unknown): GarnerError => {
        if (this.closing.signal.aborted) return this.closing.signal.reason
        if (cause instanceof GarnerError) return cause
        const reason = codeOf(cause) ?? Object(cause).name
        return new ConnectionError(`The connection to ${server.origin} failed (${reason})`, { cause })
      }
      attempt(stop.signal)
        .catch(failure)
        .then(resolve)
        .finally(() => clearTimeout(timer))
    })
  }
}

async function exchange(
  dispatcher: Transport,
  { origin, path, apiKey }: Server,
  request: Request,
  body: string | undefined,
  signal: AbortSignal,
): Promise<Answer> {
  const response = await dispatcher.request({
    origin,
    path: path + request.path + queryString(request.query),
    method: request.method,
    headers: {
      authorization: `Bearer ${apiKey}`,
      accept: 'application/json',
      'user-agent': 'garner-llm',
      ...(body && { 'content-type': 'application/json' }),
      ...request.headers,
    },
    body,
    signal,
    headersTimeout: 0,
    bodyTimeout: 0,
  })
  const answered = await readObject(response)
  const complaint = asText(asObject(answered?.error).message)
  return {
    status: response.statusCode,
    body: answered,
    complaint: complaint
      ?.replaceAll(apiKey, '[key]')
      .replace(/\p{Cc}/gu, ' ')
      .slice(0, MAX_COMPLAINT_LENGTH),
    retryAfterMs: retryAfterMs(response.headers['retry-after']),
  }
}
