import { cacheResults } from '../core/util/cache-results'
import type { Database } from './sqlite'

/** About 6 MB. Older rows are deleted, and their conversations are then treated as if begun on another machine. */
const MAX_FORMS = 200_000

// The version is in the name, so that releases with different formats can share a file.
const SCHEMA = 'CREATE TABLE IF NOT EXISTS buffer_forms_v1 (thought INTEGER NOT NULL UNIQUE, form TEXT NOT NULL)'

const tables = new WeakMap<Database, FormTable>()

/** The rewrites that each recent conversation was sent with, as JSON, by the hash of a thinking block in it. */
export class FormTable {
  private readonly sql = cacheResults((text: string) => this.database.prepare(text))

  private constructor(private readonly database: Database) {
    database.exec(SCHEMA)
  }

  static open(database: Database): FormTable {
    const table = tables.get(database) ?? new FormTable(database)
    tables.set(database, table)
    return table
  }

  read(thought: number): string | undefined {
    return this.sql('SELECT form FROM buffer_forms_v1 WHERE thought = ?').pluck().get(thought) as string | undefined
  }

  /** Every stored form, oldest first. */
  list(): string[] {
    return this.sql('SELECT form FROM buffer_forms_v1 ORDER BY rowid').pluck().all() as string[]
  }

  write(forms: Iterable<[thought: number, form: string]>): void {
    const writeAll = () => {
      for (const row of forms) this.sql('INSERT OR REPLACE INTO buffer_forms_v1 VALUES (?, ?)').run(...row)
      this.sql('DELETE FROM buffer_forms_v1 WHERE rowid <= (SELECT max(rowid) FROM buffer_forms_v1) - ?').run(MAX_FORMS)
    }
    this.database.transaction(writeAll).immediate()
  }
}
