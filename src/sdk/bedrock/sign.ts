import { createHash } from 'node:crypto'
import { AwsV4Signer } from 'aws4fetch'
import { asObject, asText } from '../../core/util/json'
import { withDeadline } from '../../core/util/waiting'
import type { SignBody, SignedRequest } from './signature'

/** AWS keys. A session token is not needed, since the request keeps its own. */
export interface AwsCredentials {
  /** Must be the key that signed the request. */
  accessKeyId: string
  /** It is used for signing only, and is never stored, logged or sent. */
  secretAccessKey: string
}

/** The keys, or a function that gives them, such as one of the AWS SDK's credential providers. */
export type AwsCredentialSource = AwsCredentials | (() => AwsCredentials | PromiseLike<AwsCredentials>)

/** The caller's SDK has just had its keys, so a provider that caches answers at once. A call waits no longer for one. */
const PROVIDER_WAIT_MS = 1000

function asCredentials(value: unknown): AwsCredentials | undefined {
  const accessKeyId = asText(asObject(value).accessKeyId)
  const secretAccessKey = asText(asObject(value).secretAccessKey)
  return accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined
}

export const isCredentialSource = (value: unknown) => typeof value === 'function' || asCredentials(value) !== undefined

/** Reads the keys anew for each request, because temporary ones change. */
export async function loadCredentials(source: AwsCredentialSource | undefined): Promise<AwsCredentials> {
  if (!source) {
    const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = process.env
    const found = asCredentials({ accessKeyId, secretAccessKey })
    if (!found) throw new Error('AWS_ACCESS_KEY_ID or AWS_SECRET_ACCESS_KEY is not set')
    return found
  }
  const given = typeof source === 'function' ? await withDeadline(PROVIDER_WAIT_MS, () => source(), 'awaited') : source
  const found = asCredentials(given)
  if (!found) throw new Error('the credentials lack accessKeyId or secretAccessKey')
  return found
}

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
