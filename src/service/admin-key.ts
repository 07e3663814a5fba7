import { BadRequestError } from '../core/protocol/errors'
import { type AccountScope, write } from './account'
import { addKey, findKey, listKeys } from './keys'

const MIN_LENGTH = 32
const GIVEN_NAME = 'GARNER_ADMIN_KEY'

/** Space around a key is dropped, as HTTP drops it from the header. An empty key is no key. */
export function checkAdminKey(given: string | undefined): string | undefined {
  if (!given) return undefined
  const key = given.trim()
  if (key.length < MIN_LENGTH || /\p{Cc}/u.test(key)) {
    throw new BadRequestError(`The admin key (${GIVEN_NAME}) must be ${MIN_LENGTH} characters or more, on one line`)
  }
  return key
}

/** Stores the given key, or else makes one if the account never had an admin key. `created` is to be shown, once. */
export function ensureAdminKey(scope: AccountScope, given?: string): Promise<{ created?: string; warning?: string }> {
  return write(scope, async (tx) => {
    const admins = (await listKeys(tx)).filter((key) => key.scopes.includes('admin'))
    const active = admins.filter((key) => !key.revoked_at)
    if (!given) {
      if (admins.length === 0) return { created: (await addKey(tx, 'First admin key', ['admin'])).key }
      return active.length > 0 ? {} : { warning: 'Every admin key is revoked. Make one with `garner keys create`.' }
    }
    const stored = await findKey(tx.db, given)
    if (stored) return stored.revoked_at ? { warning: `${GIVEN_NAME} is a revoked key, and stays revoked.` } : {}
    await addKey(tx, GIVEN_NAME, ['admin'], given)
    const earlier = active.filter((key) => key.name === GIVEN_NAME).map((key) => key.id)
    if (earlier.length === 0) return {}
    return { warning: `${GIVEN_NAME} has changed. Earlier values work until you revoke them: ${earlier.join(', ')}.` }
  })
}
