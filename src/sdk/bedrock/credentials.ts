import { asObject, asText } from '../../core/util/json'
import { withDeadline } from '../../core/util/waiting'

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
