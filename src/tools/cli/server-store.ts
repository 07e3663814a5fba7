import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { NotFoundError } from '../../core/protocol/errors'
import { ensureDefaultAccount, type StoreScope } from '../../service/accounts'
import { checkLocation, isPostgresUrl, openStore } from '../../service/database/open'
import { serverDbOption } from './options'
import { type Outcome, warning } from './output'

export const addStoreCommand = (parent: Command, name: string, description: string) =>
  parent.command(name).description(description).addOption(serverDbOption())

/** Runs a command on the server's database. Only a command that creates something may create a missing file. */
export async function withServerStore(
  location: string,
  ifMissing: 'create' | 'refuse',
  command: (store: StoreScope) => Promise<Outcome>,
): Promise<Outcome> {
  checkLocation(location)
  const missing = !isPostgresUrl(location) && !existsSync(location)
  if (missing && ifMissing === 'refuse') {
    throw new NotFoundError(`There is no database at ${location}. Give the --db that the server uses`)
  }
  // Connection errors need no handler here, because the next statement fails with its own.
  const { db, close } = await openStore(location, () => {})
  try {
    const store = { db, now: Date.now }
    await ensureDefaultAccount(store)
    const outcome = await command(store)
    if (!missing) return outcome
    return { ...outcome, diagnostics: [warning('NEW_DATABASE', `Created a new database at ${location}`)] }
  } finally {
    await close()
  }
}
