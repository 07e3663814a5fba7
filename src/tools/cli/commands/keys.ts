import type { Command } from 'commander'
import { NotFoundError } from '../../../core/protocol/errors'
import { findAccount, listAccounts, type StoreScope } from '../../../service/accounts'
import { createKey, listKeys, revokeKey } from '../../../service/keys'
import { type Output, table } from '../output'
import { addStoreCommand, withServerStore } from '../server-store'

async function listAccountKeys(store: StoreScope, idOrName?: string) {
  const accounts = idOrName === undefined ? await listAccounts(store.db) : [await findAccount(store.db, idOrName)]
  const keys = []
  for (const { id, name } of accounts) {
    const own = await listKeys({ ...store, accountId: id })
    keys.push(...own.map((key) => ({ ...key, account_id: id, account_name: name })))
  }
  return keys
}

const list = (options: { db: string; account?: string }) =>
  withServerStore(options.db, 'refuse', async (store) => {
    const keys = await listAccountKeys(store, options.account)
    const rows = keys.map(({ id, account_name, name, scopes, created_at, revoked_at }) => {
      return [id, account_name, name, scopes.join(','), created_at, revoked_at ?? '']
    })
    return { data: { api_keys: keys }, lines: table(['ID', 'ACCOUNT', 'NAME', 'SCOPES', 'CREATED', 'REVOKED'], rows) }
  })

const create = (name: string, options: { db: string; account: string; scopes: string }) =>
  withServerStore(options.db, 'create', async (store) => {
    const account = await findAccount(store.db, options.account)
    const scopes = options.scopes.split(/[\s,]+/).filter(Boolean)
    const { id, key } = await createKey({ ...store, accountId: account.id }, name, scopes)
    return {
      data: { id, key, name, scopes, account_id: account.id },
      lines: [`Created ${id} (${scopes.join(', ')}) in the account ${account.name}. It is shown this once:`, key],
      nextActions: ['Store the key, and give it to the application as GARNER_API_KEY'],
    }
  })

const revoke = (id: string, options: { db: string }) =>
  withServerStore(options.db, 'refuse', async (store) => {
    const key = (await listAccountKeys(store)).find((each) => each.id === id)
    if (!key) throw new NotFoundError('No key has that id. `garner keys list` shows the ids')
    const account = { ...store, accountId: key.account_id }
    await revokeKey(account, id)
    const hasAdmin = (await listKeys(account)).some((each) => !each.revoked_at && each.scopes.includes('admin'))
    const remedy = `garner keys create admin --scopes admin --account ${key.account_id}`
    return {
      data: { id, account_id: key.account_id },
      lines: [`Revoked ${id} (${key.name}).`],
      nextActions: hasAdmin ? [] : [`The account has no admin key. To make one: ${remedy}`],
    }
  })

export function define(command: Command, output: Output): void {
  addStoreCommand(command, 'list', 'list keys')
    .option('--account <id-or-name>', "only this account's")
    .action(output.showing(list))
  addStoreCommand(command, 'create', 'create a key, and show it this once')
    .argument('<name>', 'what the key is for')
    .option('--account <id-or-name>', 'its account', 'default')
    .option('--scopes <list>', 'of ingest, manifest:read, telemetry:read, optimize, admin', 'ingest,manifest:read')
    .action(output.showing(create))
  addStoreCommand(command, 'revoke', 'revoke a key, at once on every replica')
    .argument('<id>', "the key's id")
    .action(output.showing(revoke))
}
