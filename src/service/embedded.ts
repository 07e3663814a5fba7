import type { Database } from 'better-sqlite3'
import { optimize } from '../optimizer/optimize'
import { BadRequestError } from '../protocol/errors'
import type { AccountApi } from '../protocol/management'
import { migrate } from '../storage/service/migrations'
import { sqliteStore } from '../storage/service/sqlite'
import { ensureAccount } from './account'
import { type AccountService, accountService } from './service'

const LOCAL_ACCOUNT = 'local'

interface EmbeddedServiceOptions {
  /** An open handle, which stays the caller's to close. */
  database: Database
  now(): number
  /** Gets the error of each optimizer run that fails. */
  onError(error: unknown): void
}

export type EmbeddedService = AccountService & { account: AccountApi }

async function noKeys(): Promise<never> {
  throw new BadRequestError('API keys exist only on a server: set baseUrl and apiKey to manage them')
}

/** The service in the application's own process, with one account. */
export async function openEmbeddedService({
  database,
  now,
  onError,
}: EmbeddedServiceOptions): Promise<EmbeddedService> {
  const scope = { db: sqliteStore(database), accountId: LOCAL_ACCOUNT, now: () => Math.floor(now()) }
  await migrate(scope.db)
  await ensureAccount(scope, LOCAL_ACCOUNT)
  const service = accountService(scope, { optimize, onError })
  return {
    ...service,
    account: { ...service.account, listApiKeys: noKeys, createApiKey: noKeys, revokeApiKey: noKeys },
  }
}
