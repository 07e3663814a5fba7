import {
  AuthenticationError,
  BadRequestError,
  ConflictError,
  ConnectionError,
  GarnerError,
  InternalServerError,
  NotFoundError,
  PermissionDeniedError,
  RateLimitError,
  TimeoutError,
  UnprocessableEntityError,
} from '../../protocol/errors'
import type { Json } from '../../util/json'

export interface Answer {
  status: number
  /** Undefined unless the body is a JSON object. */
  body: Json | undefined
  /** The message of a refusal in Garner's own form. */
  complaint: string | undefined
  retryAfterMs: number | undefined
}

const ERRORS: Record<number, new (message: string) => GarnerError> = {
  400: BadRequestError,
  401: AuthenticationError,
  403: PermissionDeniedError,
  404: NotFoundError,
  409: ConflictError,
  422: UnprocessableEntityError,
  429: RateLimitError,
}

const askedWaits = new WeakMap<object, number>()

/** How long the server asked to be left alone, when it gave this error. */
export const waitAskedBy = (error: unknown) => askedWaits.get(Object(error)) ?? 0

/** Whether any other request would now fail in the same way. */
export const stopsEveryRequest = (error: unknown) =>
  [ConnectionError, TimeoutError, AuthenticationError, RateLimitError].some((kind) => error instanceof kind)

/** `Retry-After` is a number of seconds, or a date. */
export function retryAfterMs(header: unknown): number | undefined {
  if (typeof header !== 'string') return undefined
  const ms = /^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()
  return Number.isNaN(ms) ? undefined : Math.max(0, ms)
}

export const badAnswer = (status: number, fault = "is not a Garner server's. Check baseUrl") =>
  new GarnerError(`The answer (HTTP ${status}) ${fault}`, { code: 'BAD_RESPONSE', status })

function errorOf({ status, complaint }: Answer): GarnerError {
  if (status < 400) return badAnswer(status, 'is a redirect, and those are not followed. Check baseUrl')
  const message = complaint ?? `The server answered HTTP ${status}`
  if (status >= 500) return new InternalServerError(message, { status })
  const Typed = ERRORS[status]
  if (Typed) return new Typed(message)
  return new GarnerError(message, { status, code: status === 413 ? 'PAYLOAD_TOO_LARGE' : 'BAD_RESPONSE' })
}

/** The body of a success. Anything else throws its typed error. */
export function bodyOf(answer: Answer): Json {
  if (answer.status >= 300) {
    const error = errorOf(answer)
    askedWaits.set(error, answer.retryAfterMs ?? 0)
    throw error
  }
  if (!answer.body) throw badAnswer(answer.status)
  return answer.body
}
