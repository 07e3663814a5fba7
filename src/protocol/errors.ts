/** What every management call throws. `status` is the HTTP status, and is undefined when no answer arrived. */
export class GarnerError extends Error {
  override name = 'GarnerError'
  readonly code: string
  readonly status: number | undefined

  constructor(message: string, options: ErrorOptions & { code?: string; status?: number } = {}) {
    super(message, options)
    this.code = options.code ?? 'ERROR'
    this.status = options.status
  }
}

export class BadRequestError extends GarnerError {
  override name = 'BadRequestError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'BAD_REQUEST', status: 400 })
  }
}

export class AuthenticationError extends GarnerError {
  override name = 'AuthenticationError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'UNAUTHORIZED', status: 401 })
  }
}

export class PermissionDeniedError extends GarnerError {
  override name = 'PermissionDeniedError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'FORBIDDEN', status: 403 })
  }
}

export class NotFoundError extends GarnerError {
  override name = 'NotFoundError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'NOT_FOUND', status: 404 })
  }
}

export class ConflictError extends GarnerError {
  override name = 'ConflictError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'CONFLICT', status: 409 })
  }
}

export class UnprocessableEntityError extends GarnerError {
  override name = 'UnprocessableEntityError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'UNPROCESSABLE', status: 422 })
  }
}

export class RateLimitError extends GarnerError {
  override name = 'RateLimitError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'RATE_LIMITED', status: 429 })
  }
}

export class InternalServerError extends GarnerError {
  override name = 'InternalServerError'
  constructor(message: string, options?: ErrorOptions & { status?: number }) {
    super(message, { ...options, code: 'INTERNAL', status: options?.status ?? 500 })
  }
}

export class ConnectionError extends GarnerError {
  override name = 'ConnectionError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'CONNECTION_ERROR' })
  }
}

export class TimeoutError extends GarnerError {
  override name = 'TimeoutError'
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: 'TIMEOUT' })
  }
}
