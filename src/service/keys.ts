import { randomBytes } from 'node:crypto'
import { BadRequestError, ConflictError, NotFoundError } from '../core/protocol/errors'
import type { ApiKey, ApiKeyScope } from '../core/protocol/management'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, readAccount, selectOwn, write } from './account'
import { checkName, randomId } from './accounts'
import type { Db, Tables } from './database/tables'
import { sha256 } from './digest'

export const SCOPES = [
  'ingest',
  'manifest:read',
  'telemetry:read',
  'optimize',
  'admin',
] as const satisfies ApiKeyScope[]

const ACTIVE_KEYS_PER_ACCOUNT = 1000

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

/** Of every account, revoked keys included. */
export async function listKeyHashes(db: Db): Promise<string[]> {
  return (await db.selectFrom('service_keys').select('hash').execute()).map(({ hash }) => hash)
}

/** Oldest first. */
export async function listKeys(scope: AccountScope): Promise<ApiKey[]> {
  const rows = await selectOwn(scope, 'service_keys').selectAll().orderBy('seq').execute()
  return rows.map(toApiKey)
}

/** Call inside `write`. Makes the secret unless one is given. */
export async function addKey(tx: AccountScope, name: string, scopes: ApiKeyScope[], secret?: string) {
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
