import type { Database, Statement } from './sqlite'

/** About 6 MB. A conversation that is older than this many others is treated like one from another machine. */
const MAX_FORMS = 200_000

// The version is in the name, so that releases with different formats can share a file.
const SCHEMA = 'CREATE TABLE IF NOT EXISTS buffer_forms_v1 (thought INTEGER NOT NULL UNIQUE, form TEXT NOT NULL)'

const tables = new WeakMap<Database, FormTable>()

/** The form of each recent conversation, by the hash of a thought in it. */
export class FormTable {
  private readonly select: Statement
  private readonly insert: Statement
  private readonly trim: Statement

  private constructor(private readonly database: Database) {
    database.exec(SCHEMA)
    this.select = database.prepare('SELECT form FROM buffer_forms_v1 WHERE thought = ?').pluck()
    this.insert = database.prepare('INSERT OR REPLACE INTO buffer_forms_v1 VALUES (?, ?)')
    this.trim = database.prepare(
      `DELETE FROM buffer_forms_v1 WHERE rowid <= (SELECT max(rowid) FROM buffer_forms_v1) - ${MAX_FORMS}`,
    )
  }

  static open(database: Database): FormTable {
    const table = tables.get(database) ?? new FormTable(database)
    tables.set(database, table)
    return table
  }

  read(thought: number): string | undefined {
    return this.select.get(thought) as string | undefined
  }

  /** Every stored form, oldest first. */
  list(): string[] {
    return this.database.prepare('SELECT form FROM buffer_forms_v1 ORDER BY rowid').pluck().all() as string[]
  }

  write(forms: Iterable<[thought: number, form: string]>): void {
    const writeAll = () => {
      for (const [thought, form] of forms) this.insert.run(thought, form)
      this.trim.run()
    }
    this.database.transaction(writeAll).immediate()
  }
}
