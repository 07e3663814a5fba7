import { AuthenticationError } from '../core/protocol/errors'
import { serialize } from '../core/util/serialize'
import { sha256 } from '../core/util/sha256'
import { sleep } from '../core/util/waiting'
import type { StoreScope } from '../service/accounts'
import { type AccountKey, findKey, listKeyHashes } from '../service/keys'
import { createBuckets, RetryLaterError, type ServerLimits } from './limits'

/** Once unknown keys are over their limit, they share one database read at this interval, however many arrive. */
const SHARED_READ_MS = 200
/**
 * All unknown keys share one rate limit. Behind a proxy all clients have one address, and guesses never repeat a key.
 */
const ALL_UNKNOWN = 'unknown'
const UNKNOWN = 'The API key is not known to this server'

/** The secrets that an `Authorization` header may stand for. */
export function readSecrets(authorization = ''): string[] {
  const secret = /^Bearer +(.+)$/i.exec(authorization)?.[1]
  if (!secret) throw new AuthenticationError('Send an API key as "Authorization: Bearer KEY"')
  // Headers are read as Latin-1, and some clients write an admin key's other characters as UTF-8.
  const asUtf8 = Buffer.from(secret, 'latin1').toString()
  return asUtf8 === secret ? [secret] : [secret, asUtf8]
}

/** Returns a function that finds a request's key, and limits what unknown keys cost without refusing a known one. */
export function createKeyFinder({ db, now }: StoreScope, { unknownKeysPerMinute }: ServerLimits) {
  const misses = createBuckets(unknownKeysPerMinute, now)
  let hashes = new Set<string>()
  const readHashes = serialize(async () => {
    await sleep(SHARED_READ_MS, 'awaited')
    hashes = new Set(await listKeyHashes(db))
  })

  async function exists(secrets: string[]): Promise<boolean> {
    const isListed = () => secrets.some((secret) => hashes.has(sha256(secret)))
    if (isListed()) return true
    // The key may have been created a moment ago, so wait for a read that begins after this request arrived.
    await readHashes()
    return isListed()
  }

  return async (secrets: string[]): Promise<AccountKey> => {
    const seconds = misses.secondsToWait(ALL_UNKNOWN)
    if (seconds > 0 && !(await exists(secrets))) {
      throw new RetryLaterError(`${UNKNOWN}, and over ${unknownKeysPerMinute} such keys came in a minute`, seconds)
    }
    for (const secret of secrets) {
      const key = await findKey(db, secret)
      if (key) return key
    }
    misses.take(ALL_UNKNOWN)
    throw new AuthenticationError(UNKNOWN)
  }
}
