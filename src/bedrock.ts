import { GlobalFetch } from './core/util/fetch-chain'
import { type AwsCredentialSource, isCredentialSource, loadCredentials, prepareSigner } from './sdk/bedrock/sign'
import { type PrepareSigner, SIGNER } from './sdk/bedrock/signature'
import { aFunction, checkFields, must } from './sdk/options/checks'

export type { AwsCredentialSource, AwsCredentials } from './sdk/bedrock/sign'

/** The options of `signForBedrock`. */
export interface BedrockSigningOptions {
  /** The keys that your Bedrock client signs with. Default: `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`. */
  credentials?: AwsCredentialSource | undefined
  /** Sends the requests. Default: the global `fetch`. */
  fetch?: typeof fetch | undefined
}

const CHECKS = {
  credentials: must(isCredentialSource, 'an object with accessKeyId and secretAccessKey, or a function that gives one'),
  fetch: aFunction,
}

/**
 * Returns a `fetch` function for `g.wrapFetch`, through which Garner can edit a signed Bedrock request and sign it
 * again. It signs only as the identity that signed the original. Where it can't, the original goes out, with a warning.
 * @example const bedrock = createAmazonBedrock({ fetch: g.wrapFetch(signForBedrock()) })
 */
export function signForBedrock(options: BedrockSigningOptions = {}): typeof fetch {
  checkFields(options, CHECKS, 'options of signForBedrock')
  const { credentials, fetch: inner } = options
  const globalFetch = new GlobalFetch()
  const send: typeof fetch = (...args) => (inner ?? globalFetch.find(args))(...args)
  const prepare: PrepareSigner = async (request) => prepareSigner(request, await loadCredentials(credentials))
  return Object.assign(send, { [SIGNER]: prepare })
}
