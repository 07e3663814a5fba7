import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { isBusy, isCorrupt, isForeign, isUnwritable, openDatabase, useWriteAheadLog } from '../../../src/storage/sqlite'

function create(path = ':memory:') {
  const database = openDatabase(path, { timeout: 0 })
  useWriteAheadLog(database)
  return database.exec('CREATE TABLE IF NOT EXISTS t (a INTEGER, b TEXT)')
}
const column = (database) => database.prepare('SELECT a FROM t').pluck().all()

/** What Garner needs of any SQLite. It uses no test runner, so that it can be bundled and run on any runtime. */
export const DRIVER_CONTRACT: Record<string, (folder: string) => void> = {
  'parameters are given one by one, in an array or by name, and rows are plain objects'() {
    const database = create('')
    const insert = database.prepare('INSERT INTO t VALUES (?, ?)')
    insert.run(2 ** 53 - 1, 'é😀')
    insert.run([2, undefined])
    database.prepare('INSERT INTO t VALUES (@a, @b)').run({ a: 3, b: undefined })
    const select = database.prepare('SELECT * FROM t')
    const rows = [
      { a: 2 ** 53 - 1, b: 'é😀' },
      { a: 2, b: null },
      { a: 3, b: null },
    ]
    assert.deepEqual([select.all([]), [...select.iterate()], select.get()], [rows, rows, rows[0]])
    assert.deepEqual([insert.reader, select.reader], [false, true])
    assert.equal(database.prepare('SELECT * FROM t WHERE a = 9').get(), undefined)
    assert.deepEqual(database.prepare('SELECT sum(a) + 4 AS a FROM t').all(), [{ a: 2 ** 53 + 8 }])
  },

  "a statement's count of changes leaves out its triggers'"() {
    const database = create().exec(`CREATE TABLE log (a DEFAULT 'é;😀');
      CREATE TRIGGER logged AFTER INSERT ON t BEGIN INSERT INTO log VALUES (1); END`)
    assert.equal(database.prepare('INSERT INTO t (a) VALUES (1), (2)').run().changes, 2)
  },

  'a transaction that fails is undone, and one inside another undoes only itself'() {
    const database = create()
    const insertAndFail = database.transaction(() => database.exec('INSERT INTO t (a) VALUES (1)').exec('nonsense'))
    assert.throws(() => insertAndFail.immediate(), /syntax/)
    assert.equal(database.inTransaction, false)
    database.exec('BEGIN; INSERT INTO t (a) VALUES (2)')
    assert.throws(() => insertAndFail.immediate(), /syntax/)
    assert.equal(database.inTransaction, true)
    assert.deepEqual(column(database), [2])
  },

  'errors say whether the file is locked, damaged, full or foreign'(folder) {
    const path = join(folder, 'locked.db')
    const [first, second] = [create(path), create(path)]
    const insert = second.prepare('INSERT INTO t (b) VALUES (?)')
    first.exec('BEGIN IMMEDIATE')
    assert.throws(() => second.exec('BEGIN IMMEDIATE'), isBusy)
    assert.throws(() => second.exec('PRAGMA busy_timeout = 0; BEGIN IMMEDIATE; SELECT 1'), isBusy)
    assert.throws(() => insert.run('a'), isBusy)
    first.close()
    second.transaction(() => insert.run('a')).immediate()
    second.pragma('max_page_count = 1')
    assert.throws(() => insert.run('a'.repeat(99_999)), isUnwritable)
    assert.throws(() => second.prepare('SELECT * FROM missing'), isForeign)
    second.close()
    assert.throws(() => openDatabase(folder).exec('SELECT 1 FROM sqlite_master'), isUnwritable)
    assert.throws(() => openDatabase(join(folder, 'missing.db'), { fileMustExist: true }), isUnwritable)
    writeFileSync(path, 'not a database'.repeat(99))
    assert.throws(() => create(path), isCorrupt)
  },

  'reading one row holds no lock, and closing lets go of the file though statements are alive'(folder) {
    const path = join(folder, 'closed.db')
    const database = create(path).exec('INSERT INTO t (a) VALUES (1), (2)')
    const select = database.prepare('SELECT a FROM t').pluck()
    assert.equal(select.get(), 1)
    assert.equal(database.pragma('wal_checkpoint(TRUNCATE)', { simple: true }), 0)
    database.close()
    database.close()
    assert.deepEqual([database.open, database.inTransaction, existsSync(`${path}-wal`)], [false, false, false])
    assert.throws(() => select.get())
  },

  'a copy has what the log holds, and changing it leaves the file alone'(folder) {
    const path = join(folder, 'copied.db')
    const live = create(path).exec('INSERT INTO t (a) VALUES (1)')
    const reader = openDatabase(path, { readonly: true })
    assert.throws(() => reader.exec('DELETE FROM t'), isUnwritable)
    const copy = openDatabase(reader.serialize().fill(1, 18, 20))
    useWriteAheadLog(copy)
    copy.exec('INSERT INTO t (a) VALUES (2); PRAGMA wal_checkpoint(TRUNCATE)')
    assert.deepEqual([column(copy), column(live)], [[1, 2], [1]])
    for (const database of [copy, reader, live]) database.close()
    assert.deepEqual(column(openDatabase(readFileSync(path).fill(1, 18, 20))), [1])
  },
}
