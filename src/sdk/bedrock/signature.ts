/** What the SDK needs to know of Signature V4. The signer itself is an entry point of its own, to keep the SDK light. */

/** The parts of a Bedrock request's `authorization` header. */
export interface BedrockSignature {
  accessKeyId: string
  region: string
  service: string
  signedHeaders: string[]
  value: string
}

const AUTHORIZATION =
  /^AWS4-HMAC-SHA256 Credential=([^/]+)\/\d{8}\/([^/]+)\/(bedrock(?:-mantle)?)\/aws4_request, ?SignedHeaders=([^,]+), ?Signature=([0-9a-f]{64})$/

/** Undefined for a request that is unsigned, or signed for another service. */
export function readBedrockSignature(headers: Headers): BedrockSignature | undefined {
  const match = AUTHORIZATION.exec(headers.get('authorization') ?? '')
  if (!match) return undefined
  const [, accessKeyId = '', region = '', service = '', names = '', value = ''] = match
  return { accessKeyId, region, service, signedHeaders: names.split(';'), value }
}

/** A POST as the caller's SDK signed it. */
export interface SignedRequest {
  url: URL
  headers: Headers
  text: string
  signature: BedrockSignature
}

/** Gives all the headers with which another body can go in the request's place. */
export type SignBody = (text: string) => Promise<Headers>

/** Rejects, with the reason, where it could not sign as the request's own identity. */
export type PrepareSigner = (request: SignedRequest) => Promise<SignBody>

/** Where a `fetch` function keeps its signer. The symbol is registered, since each entry point has a copy of this file. */
export const SIGNER = Symbol.for('garner.bedrock-signer.v1')

export const findSigner = (inner: typeof fetch) => (inner as { [SIGNER]?: PrepareSigner })[SIGNER]
