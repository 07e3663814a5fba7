import * as errors from '../../../core/protocol/errors'
import { asObject, asText, isPlainObject, type Json, tryParseJson } from '../../../core/util/json'
import { MIB } from '../../../core/util/numbers'
import type { Reply } from './types'

/** Whatever answers at `baseUrl` must not be able to fill the application's memory or its log. */
const MAX_ANSWER_MB = 32
const MAX_MESSAGE_LENGTH = 500

export interface Answer {
  status: number
  /** Undefined unless the body is a JSON object. */
  body: Json | undefined
  /** The code and message of an error answer, if it is in the format of Garner's server. */
  errorCode: string | undefined
  errorMessage: string | undefined
  retryAfterMs: number | undefined
}

const ERRORS: Record<number, new (message: string) => errors.GarnerError> = {
  400: errors.BadRequestError,
  401: errors.AuthenticationError,
  403: errors.PermissionDeniedError,
  404: errors.NotFoundError,
  409: errors.ConflictError,
  422: errors.UnprocessableEntityError,
  429: errors.RateLimitError,
}

/**
 * After one of these statuses Garner stops using the key or drops the request, so it must be sure that the answer came
 * from its own server and not from a proxy.
 */
const ACTED_ON = [400, 401, 403, 422]

const askedWaits = new WeakMap<object, number>()

/** The `Retry-After` of the 429 that caused this error, in milliseconds, or 0. */
export const readRetryAfter = (error: unknown) => askedWaits.get(Object(error)) ?? 0

/** Whether any other request would now fail in the same way. */
export const stopsEveryRequest = (error: unknown) =>
  [errors.ConnectionError, errors.TimeoutError, errors.AuthenticationError, errors.RateLimitError].some(
    (kind) => error instanceof kind,
  )

/** `Retry-After` is a number of seconds, or a date. */
export function parseRetryAfter(header: unknown): number | undefined {
  if (typeof header !== 'string') return undefined
  const ms = /^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()
  return Number.isNaN(ms) ? undefined : Math.max(0, ms)
}

export const badAnswer = (status: number, fault = "is not a Garner server's. Check baseUrl") =>
  new errors.GarnerError(`The answer (HTTP ${status}) ${fault}`, { code: 'BAD_RESPONSE', status })

async function readObject({ status, body }: Reply): Promise<Json | undefined> {
  const chunks: Uint8Array[] = []
  let bytes = 0
  for await (const chunk of body ?? []) {
    bytes += chunk.length
    if (bytes > MAX_ANSWER_MB * MIB) throw badAnswer(status, `is larger than ${MAX_ANSWER_MB} MB`)
    chunks.push(chunk)
  }
  const parsed: unknown = tryParseJson(Buffer.concat(chunks).toString())
  return isPlainObject(parsed) ? parsed : undefined
}

export async function readAnswer(reply: Reply, apiKey: string): Promise<Answer> {
  const body = await readObject(reply)
  const error = asObject(body?.error)
  const message = asText(error.message)?.replaceAll(apiKey, '[key]')
  const errorMessage = message?.replace(/\p{Cc}/gu, ' ').slice(0, MAX_MESSAGE_LENGTH)
  const retryAfterMs = parseRetryAfter(reply.headers.get('retry-after'))
  return { status: reply.status, body, errorCode: asText(error.code), errorMessage, retryAfterMs }
}

function toError({ status, errorCode, errorMessage }: Answer): errors.GarnerError {
  if (status < 400) return badAnswer(status, 'is a redirect, and those are not followed. Check baseUrl')
  const message = errorMessage ?? `The server answered HTTP ${status}`
  if (status >= 500) return new errors.InternalServerError(message, { status })
  const Typed = ERRORS[status]
  if (!Typed)
    return new errors.GarnerError(message, { status, code: status === 413 ? 'PAYLOAD_TOO_LARGE' : 'BAD_RESPONSE' })
  const error = new Typed(message)
  // FORBIDDEN is a code that gateways use too, so the words must be the server's as well.
  const isGarners = error.code === errorCode && (status !== 403 || message.includes('lacks the scope'))
  if (isGarners || !ACTED_ON.includes(status)) return error
  const said = errorMessage ? `. It said: ${errorMessage}` : ''
  return badAnswer(status, `is not a Garner server's. Check baseUrl, and any proxy on the way${said}`)
}

/** The body of a success. Anything else throws its typed error. */
export function readBody(answer: Answer): Json {
  if (answer.status >= 300) {
    const error = toError(answer)
    if (answer.status === 429) askedWaits.set(error, answer.retryAfterMs ?? 0)
    throw error
  }
  if (!answer.body) throw badAnswer(answer.status)
  return answer.body
}
