import type { Command } from 'commander'
import { createAccount, listAccounts } from '../../../service/accounts'
import { createKey } from '../../../service/keys'
import { type Output, table } from '../output'
import { addStoreCommand, withServerStore } from '../server-store'

const list = (options: { db: string }) =>
  withServerStore(options.db, 'refuse', async ({ db }) => {
    const accounts = await listAccounts(db)
    const rows = accounts.map(({ id, name, mode, created_at }) => [id, name, mode, created_at])
    return { data: { accounts }, lines: table(['ID', 'NAME', 'MODE', 'CREATED'], rows) }
  })

const create = (name: string, options: { db: string; test?: boolean }) =>
  withServerStore(options.db, 'create', async (store) => {
    const account = await createAccount(store, name, options.test ? 'test' : 'live')
    const admin_key = await createKey({ ...store, accountId: account.id }, 'First admin key', ['admin'])
    return {
      data: { ...account, admin_key },
      lines: [`Created the account ${name} (${account.id}). Its admin key is shown this once:`, admin_key.key],
      nextActions: [`Make a key for its workers: garner keys create workers --account ${account.id}`],
    }
  })

export function define(command: Command, output: Output): void {
  addStoreCommand(command, 'list', 'list accounts').action(output.showing(list))
  addStoreCommand(command, 'create', 'create an account, and show its admin key this once')
    .argument('<name>', "the account's name")
    .option('--test', 'begin its keys with grn_test_')
    .action(output.showing(create))
}
