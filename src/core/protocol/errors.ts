/** The base class of the errors that management calls throw. `g.call` throws only its callback's own errors. */
export class GarnerError extends Error {
  override name = 'GarnerError'
  /** A stable name for the cause, such as `UNAUTHORIZED`. */
  readonly code: string
  /** The HTTP status. It is undefined when no answer arrived. */
  readonly status: number | undefined

  constructor(message: string, options: ErrorOptions & { code?: string; status?: number } = {}) {
    super(message, options)
    this.code = options.code ?? 'ERROR'
    this.status = options.status
  }
}

/** The request was malformed (400). */
export class BadRequestError extends GarnerError {
  override name = 'BadRequestError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'BAD_REQUEST', status: 400 })
  }
}

/** The API key is missing, unknown or revoked (401). */
export class AuthenticationError extends GarnerError {
  override name = 'AuthenticationError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'UNAUTHORIZED', status: 401 })
  }
}

/** The API key lacks the scope that the call needs (403). */
export class PermissionDeniedError extends GarnerError {
  override name = 'PermissionDeniedError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'FORBIDDEN', status: 403 })
  }
}

/** What the call names, such as a key or a manifest version, does not exist (404). */
export class NotFoundError extends GarnerError {
  override name = 'NotFoundError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'NOT_FOUND', status: 404 })
  }
}

/** The call conflicts with what is stored, as when an account already has the most keys allowed (409). */
export class ConflictError extends GarnerError {
  override name = 'ConflictError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'CONFLICT', status: 409 })
  }
}

/** The request could be read, but a value in it is invalid (422). */
export class UnprocessableEntityError extends GarnerError {
  override name = 'UnprocessableEntityError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'UNPROCESSABLE', status: 422 })
  }
}

/** The server's rate limit was still exceeded after any retries (429). */
export class RateLimitError extends GarnerError {
  override name = 'RateLimitError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'RATE_LIMITED', status: 429 })
  }
}

/** The server failed (5xx). */
export class InternalServerError extends GarnerError {
  override name = 'InternalServerError'
  constructor(message: string, options?: ErrorOptions & { status?: number }) {
    super(message, { ...options, code: 'INTERNAL', status: options?.status ?? 500 })
  }
}

/** The server could not be reached, or the connection broke. */
export class ConnectionError extends GarnerError {
  override name = 'ConnectionError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'CONNECTION_ERROR' })
  }
}

/** The server did not answer within the `timeout` option. */
export class TimeoutError extends GarnerError {
  override name = 'TimeoutError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'TIMEOUT' })
  }
}

/**
 * An application may hold several copies of these classes: by `import`, by `require` and in each entry point. A symbol
 * from the global registry makes `instanceof` hold between them. An application's own subclass keeps the usual test.
 */
function shareBetweenCopies(name: string, kind: typeof GarnerError): void {
  const brand = Symbol.for(`garner-llm.${name}`)
  Object.defineProperty(kind.prototype, brand, { value: true })
  Object.defineProperty(kind, Symbol.hasInstance, {
    value(this: unknown, value: unknown) {
      return this === kind ? brand in Object(value) : Function.prototype[Symbol.hasInstance].call(this, value)
    },
  })
}

// The keys give the names, since a minifier renames classes.
const CLASSES = {
  GarnerError,
  BadRequestError,
  AuthenticationError,
  PermissionDeniedError,
  NotFoundError,
  ConflictError,
  UnprocessableEntityError,
  RateLimitError,
  InternalServerError,
  ConnectionError,
  TimeoutError,
}
for (const [name, kind] of Object.entries(CLASSES)) shareBetweenCopies(name, kind)
