/** A request that the vendor would refuse. `body` is the error as that vendor shapes it. */
export class VendorRejection extends Error {
  override readonly name = 'VendorRejection'

  constructor(
    readonly status: number,
    message: string,
    readonly body: unknown,
  ) {
    super(message)
  }
}

/** What a reader throws. The simulator turns it into the rejection of the request's format. */
export class InvalidRequest extends Error {
  constructor(
    readonly path: string,
    problem: string,
    readonly status = 400,
  ) {
    super(`${path}: ${problem}`)
  }
}

export const UNKNOWN_FIELD = 'Extra inputs are not permitted'

/** Bedrock answers a marker for a model without caching with a 403, not a 400. */
export const cachingDenied = (path: string) =>
  new InvalidRequest(path, 'The model is unsupported, or the request did not allow prompt caching', 403)
