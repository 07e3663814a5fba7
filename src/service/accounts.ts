import { randomBytes } from 'node:crypto'
import { BadRequestError, ConflictError, NotFoundError } from '../core/protocol/errors'
import type { Account } from '../core/protocol/management'
import { sha256 } from '../core/util/sha256'
import { toIsoTime } from '../core/util/time'
import { type AccountScope, ensureAccount } from './account'
import type { AccountMode, Db } from './database/tables'

/** Access to every account, for the operator's commands. Routes get only an `AccountScope`. */
export type StoreScope = Omit<AccountScope, 'accountId'>

interface AccountRecord extends Account {
  mode: AccountMode
}

const DEFAULT_ACCOUNT = 'default'
const MAX_NAME_LENGTH = 200

export const randomId = (prefix: string) => `${prefix}_${randomBytes(10).toString('hex')}`

/** An account's id follows from its name, so two processes that create one name create one account. */
const toAccountId = (name: string) => `acct_${sha256(name).slice(0, 20)}`

export function checkName(name: string): void {
  if (name.trim() === '' || name.length > MAX_NAME_LENGTH || /[\p{Cc}\p{Cs}]/u.test(name)) {
    throw new BadRequestError(`name must be 1 to ${MAX_NAME_LENGTH} characters, with no control character`)
  }
}

export async function listAccounts(db: Db): Promise<AccountRecord[]> {
  const rows = await db.selectFrom('service_accounts').selectAll().orderBy('created_at').orderBy('name').execute()
  return rows.map(({ account_id: id, name, mode, created_at: at }) => ({ id, name, mode, created_at: toIsoTime(at) }))
}

const lookUp = async (db: Db, idOrName: string) =>
  (await listAccounts(db)).find(({ id, name }) => id === idOrName || name === idOrName)

export async function findAccount(db: Db, idOrName: string): Promise<AccountRecord> {
  const account = await lookUp(db, idOrName)
  if (!account) throw new NotFoundError(`No account has the id or name "${idOrName}"`)
  return account
}

export async function createAccount(store: StoreScope, name: string, mode: AccountMode): Promise<AccountRecord> {
  checkName(name)
  if (await lookUp(store.db, name)) throw new ConflictError(`An account named "${name}" already exists`)
  await ensureAccount({ ...store, accountId: toAccountId(name) }, name, mode)
  return findAccount(store.db, toAccountId(name))
}

export const isDefaultAccount = (accountId: string) => accountId === toAccountId(DEFAULT_ACCOUNT)

/** The account that every server has. */
export async function ensureDefaultAccount(store: StoreScope): Promise<AccountScope> {
  const scope = { ...store, accountId: toAccountId(DEFAULT_ACCOUNT) }
  await ensureAccount(scope, DEFAULT_ACCOUNT)
  return scope
}
