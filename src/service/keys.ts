import { randomBytes } from 'node:crypto'
import { BadRequestError, ConflictError, NotFoundError } from '../core/protocol/errors'
import type { ApiKey, ApiKeyScope } from '../core/protocol/management'
import { sha256 } from '../core/util/sha256'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, readAccount, selectOwn, write } from './account'
import { checkName, randomId } from './accounts'
import type { Db, Tables } from './database/tables'

export const SCOPES = [
  'ingest',
  'manifest:read',
  'telemetry:read',
  'optimize',
  'admin',
] as const satisfies ApiKeyScope[]

const ACTIVE_KEYS_PER_ACCOUNT = 1000
const MIN_ADMIN_KEY_LENGTH = 32
const ADMIN_KEY_NAME = 'GARNER_ADMIN_KEY'

export interface AccountKey extends ApiKey {
  account_id: string
}

const toApiKey = (row: Tables['service_keys']): ApiKey => ({
  id: row.key_id,
  name: row.name,
  scopes: JSON.parse(row.scopes),
  created_at: toIsoTime(row.created_at),
  revoked_at: row.revoked_at === null ? null : toIsoTime(row.revoked_at),
})

export const allows = (key: ApiKey, scope: ApiKeyScope) => key.scopes.includes(scope) || key.scopes.includes('admin')

/** Finds revoked keys too. Nothing is cached, so that a revocation takes effect at once on every replica. */
export async function findKey(db: Db, secret: string): Promise<AccountKey | undefined> {
  const row = await db.selectFrom('service_keys').selectAll().where('hash', '=', sha256(secret)).executeTakeFirst()
  return row && { ...toApiKey(row), account_id: row.account_id }
}

/** Lists the hashes of every account's keys, revoked ones included. */
export async function listKeyHashes(db: Db): Promise<string[]> {
  return (await db.selectFrom('service_keys').select('hash').execute()).map(({ hash }) => hash)
}

/** Oldest first. */
export async function listKeys(scope: AccountScope): Promise<ApiKey[]> {
  const rows = await selectOwn(scope, 'service_keys').selectAll().orderBy('seq').execute()
  return rows.map(toApiKey)
}

/** Call inside `write`. Makes the secret unless one is given. */
async function addKey(tx: AccountScope, name: string, scopes: ApiKeyScope[], secret?: string) {
  const existing = await listKeys(tx)
  if (existing.filter((other) => !other.revoked_at).length >= ACTIVE_KEYS_PER_ACCOUNT) {
    throw new ConflictError(`An account may have ${ACTIVE_KEYS_PER_ACCOUNT} active keys: revoke one first`)
  }
  const id = randomId('key')
  const key = secret ?? `grn_${(await readAccount(tx)).mode}_${randomBytes(24).toString('hex')}`
  await tx.db
    .insertInto('service_keys')
    .values({
      key_id: id,
      account_id: tx.accountId,
      seq: existing.length,
      name,
      hash: sha256(key),
      scopes: JSON.stringify([...new Set(scopes)]),
      created_at: tx.now(),
    })
    .execute()
  return { id, key }
}

const isScope = (scope: string): scope is ApiKeyScope => SCOPES.some((known) => known === scope)

export async function createKey(scope: AccountScope, name: string, scopes: string[]) {
  checkName(name)
  if (scopes.length === 0 || !scopes.every(isScope)) {
    throw new BadRequestError(`scopes must be one or more of ${SCOPES.join(', ')}`)
  }
  return write(scope, (tx) => addKey(tx, name, scopes))
}

/** Revoking twice changes nothing. Another account's key is not found. */
export function revokeKey(scope: AccountScope, id: string): Promise<void> {
  return write(scope, async (tx) => {
    const key = (await listKeys(tx)).find((each) => each.id === id)
    if (!key) throw new NotFoundError('The account has no key with that id')
    if (key.revoked_at) return
    await tx.db.updateTable('service_keys').set({ revoked_at: tx.now() }).where('key_id', '=', id).execute()
  })
}

/** Space around a key is dropped, as HTTP drops it from the header. An empty key is no key. */
export function checkAdminKey(given: string | undefined): string | undefined {
  if (!given) return undefined
  const key = given.trim()
  if (key.length < MIN_ADMIN_KEY_LENGTH || /\p{Cc}/u.test(key)) {
    throw new BadRequestError(
      `The admin key (${ADMIN_KEY_NAME}) must be ${MIN_ADMIN_KEY_LENGTH} characters or more, on one line`,
    )
  }
  return key
}

/**
 * Stores the given key, or else generates one if the account never had an admin key. A generated key is returned as
 * `created`, and cannot be read again.
 */
export function ensureAdminKey(scope: AccountScope, given?: string): Promise<{ created?: string; warning?: string }> {
  return write(scope, async (tx) => {
    const admins = (await listKeys(tx)).filter((key) => key.scopes.includes('admin'))
    const active = admins.filter((key) => !key.revoked_at)
    if (!given) {
      if (admins.length === 0) return { created: (await addKey(tx, 'First admin key', ['admin'])).key }
      return active.length > 0 ? {} : { warning: 'Every admin key is revoked. Make one with `garner keys create`.' }
    }
    const stored = await findKey(tx.db, given)
    if (stored) return stored.revoked_at ? { warning: `${ADMIN_KEY_NAME} is a revoked key, and stays revoked.` } : {}
    await addKey(tx, ADMIN_KEY_NAME, ['admin'], given)
    const earlier = active.filter((key) => key.name === ADMIN_KEY_NAME).map((key) => key.id)
    if (earlier.length === 0) return {}
    return {
      warning: `${ADMIN_KEY_NAME} has changed. Earlier values work until you revoke them: ${earlier.join(', ')}.`,
    }
  })
}
