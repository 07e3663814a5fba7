import { stringifyFaithfully } from '../../core/util/faithful-json'
import { attempt } from '../../core/util/guard'
import { asObject, type Json } from '../../core/util/json'
import { MINUTE_MS } from '../../core/util/time'
import { withDeadline } from '../../core/util/waiting'
import { listCauses } from '../../core/util/warnings'
import { Meter } from '../../vendors/billing/meter'
import type { Route } from '../../vendors/routing/detect'
import { isResponse } from '../../vendors/streams/http'
import type { CheckedOptions } from '../options/call-options'

/** Sends a ping with the credentials of the call that it repeats. */
export type SendPing = (request: Json, signal: AbortSignal) => unknown

/** By then the entry has expired in any case. */
const PING_TIMEOUT_MS = MINUTE_MS

export interface PingResult {
  meter: Meter
  /** The HTTP status of a failure, or 0 where it had none. */
  failure?: number
  /** The ping was refused or never left, so it cost nothing. */
  isFree?: boolean
}

/** With these statuses a gateway gave up waiting, but the vendor may still have run and billed the ping. */
const GATEWAY_STATUSES = [502, 504, 524]
/** The names and codes of errors that can come once a request has left. */
const CUT_OFF = /timeout|timedout|abort|reset|EPIPE|UND_ERR_SOCKET|SyntaxError/i

/** Whether an error with no status may have come after the vendor got the request. */
function isCutOff(error: unknown): boolean {
  const labels: unknown[] = []
  for (const cause of listCauses(error)) {
    const { name, code, syscall, constructor: type } = asObject(cause)
    if (syscall === 'connect' || code === 'UND_ERR_CONNECT_TIMEOUT') return false
    labels.push(name, code, type.name)
  }
  return CUT_OFF.test(labels.join())
}

/** Takes what an SDK, `fetch` or `g.call` gives. */
async function readAnswer(result: unknown, meter: Meter): Promise<void> {
  const given = asObject(result)
  if (given.data && isResponse(given.response)) return readAnswer(given.data, meter)
  if ('memoized' in given) return readAnswer(given.response, meter)
  if (Symbol.asyncIterator in given) {
    // The function streams whatever it gets. A helper's stream that nobody reads would fail as an unhandled rejection.
    for await (const event of result as AsyncIterable<unknown>) meter.event(event)
  } else if (!isResponse(result)) meter.whole(result)
  else if (result.ok) meter.whole(await result.json())
  else {
    void result.body?.cancel().catch(() => {})
    throw { status: result.status }
  }
}

/** Sends one ping and reads its usage. It gives up once `closed` aborts, even if `send` goes on. Never rejects. */
export async function sendPing(send: SendPing, request: Json, route: Route, closed: AbortSignal): Promise<PingResult> {
  const meter = new Meter(route, route.model)
  let isAnswered = false
  let given: AbortSignal | undefined
  async function exchange(late: AbortSignal) {
    given = AbortSignal.any([late, closed])
    const answer = await send(request, given)
    isAnswered = true
    await readAnswer(answer, meter)
  }
  const abandoned = new Promise<never>((_, reject) => closed.addEventListener('abort', reject))
  try {
    await withDeadline(PING_TIMEOUT_MS, (late) => Promise.race([exchange(late), abandoned]))
    return meter.ending === 'error' ? { meter, failure: 0 } : { meter }
  } catch (error) {
    const failure = attempt(() => Number(asObject(error).status ?? asObject(error).statusCode)) || 0
    const mayHaveArrived = isAnswered || given?.aborted || attempt(() => isCutOff(error))
    return { meter, failure, isFree: failure >= 400 ? !GATEWAY_STATUSES.includes(failure) : !mayHaveArrived }
  }
}

/** The second argument has the shape of the request options that the vendors' SDKs take. */
export const pingThroughCallback = ({ keepWarm }: CheckedOptions): SendPing | undefined =>
  typeof keepWarm === 'function' ? (request, signal) => keepWarm(request as never, { signal }) : undefined

/** Headers that belong to one request's body, or that would make the vendor take a ping for a repeat of the call. */
const NOT_FOR_PINGS = /^(content-length|accept|(x-)?idempotency-key)$/

/** Pings a request that went through `fetch`. It keeps the URL, the headers and the options, and not the body. */
export function pingThroughFetch(
  inner: typeof fetch,
  url: URL,
  given: Headers,
  init: RequestInit | undefined,
): SendPing {
  const headers = Object.fromEntries([...given].filter(([name]) => !NOT_FOR_PINGS.test(name)))
  const options = { ...init, method: 'POST', headers, body: null, signal: null }
  return (request, signal) => inner(url.href, { ...options, body: stringifyFaithfully(request), signal })
}
