/** A request that the vendor would refuse. `path` names the field at fault, if there is one. */
export class VendorRejection extends Error {
  override readonly name = 'VendorRejection'

  constructor(
    readonly status: number,
    message: string,
    readonly path?: string,
  ) {
    super(message)
  }
}

export const badField = (path: string, problem: string, status = 400) =>
  new VendorRejection(status, `${path}: ${problem}`, path)

export const UNKNOWN_FIELD = 'Extra inputs are not permitted'

/** Bedrock answers a marker for a model without caching with a 403, not a 400. */
export const cachingDenied = (path: string) =>
  badField(path, 'The model is unsupported, or the request did not allow prompt caching', 403)
