import { BadRequestError } from '../core/protocol/errors'
import type { AccountApi } from '../core/protocol/management'
import type { Database } from '../storage/sqlite'
import { ensureAccount } from './account'
import { migrate } from './database/migrations'
import { wrapSqlite } from './database/sqlite'
import type { RunOptions } from './run'
import { type AccountService, createService } from './service'

const LOCAL_ACCOUNT = 'local'

interface EmbeddedServiceOptions extends Pick<RunOptions, 'optimize'> {
  /** An open handle, which stays the caller's to close. */
  database: Database
  now(): number
  /** Gets the error of each optimizer run that fails. */
  onError(error: unknown): void
}

export type EmbeddedService = AccountService & { account: AccountApi }

async function refuseKeys(): Promise<never> {
  throw new BadRequestError('API keys exist only on a server: set baseUrl and apiKey to manage them')
}

/** The service in the application's own process, with one account. */
export async function openEmbeddedService(options: EmbeddedServiceOptions): Promise<EmbeddedService> {
  const { database, now, onError, optimize } = options
  const scope = { db: wrapSqlite(database), accountId: LOCAL_ACCOUNT, now: () => Math.floor(now()) }
  await migrate(scope.db)
  await ensureAccount(scope, LOCAL_ACCOUNT)
  const service = createService(scope, { onError, optimize, defersWork: true })
  const account = { ...service.account, listApiKeys: refuseKeys, createApiKey: refuseKeys, revokeApiKey: refuseKeys }
  return { ...service, account }
}
