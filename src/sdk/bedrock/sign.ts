import { createHash } from 'node:crypto'
import { AwsV4Signer } from 'aws4fetch'
import type { AwsCredentials } from './credentials'
import type { SignBody, SignedRequest } from './signature'

const BODY_HASH = 'x-amz-content-sha256'

/**
 * Signs other bodies for a request, with its own time, region, service, session token and choice of headers. It first
 * signs the original body and compares. A match proves that these are the caller's keys, and that the vendor will
 * accept the new signature wherever it would have accepted the old.
 */
export async function prepareSigner(request: SignedRequest, credentials: AwsCredentials): Promise<SignBody> {
  const { url, signature } = request
  const { region, service, signedHeaders } = signature
  if (credentials.accessKeyId !== signature.accessKeyId) {
    throw new Error('the request is signed with another access key than the signer has')
  }
  const datetime = request.headers.get('x-amz-date') ?? undefined
  // The key that is derived for the first signature serves the later ones too.
  const settings = { ...credentials, url: url.href, region, service, datetime, cache: new Map(), allHeaders: true }

  const signBody: SignBody = async (body) => {
    const headers = new Headers(request.headers)
    if (headers.has('content-length')) headers.set('content-length', String(Buffer.byteLength(body)))
    if (headers.has(BODY_HASH) && headers.get(BODY_HASH) !== 'UNSIGNED-PAYLOAD') {
      headers.set(BODY_HASH, createHash('sha256').update(body).digest('hex'))
    }
    const covered = [...headers].filter(([name]) => signedHeaders.includes(name))
    const signer = new AwsV4Signer({ ...settings, method: 'POST', headers: covered, body })
    headers.set('authorization', await signer.authHeader())
    return headers
  }

  if (!(await signBody(request.text)).get('authorization')?.endsWith(`Signature=${signature.value}`)) {
    throw new Error("the signer's secret key does not reproduce the request's signature")
  }
  return signBody
}
