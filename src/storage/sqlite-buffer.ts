import type { DroppedGroup, LossRecord } from '../core/protocol/losses'
import { tryParseJson } from '../core/util/json'
import { type BufferedEvent, type EventBuffer, HIT_MARK, MAX_MODELS, type StoredManifest } from './buffer'
import { countEvent, countGroups, LOSS_MARK, LossTally, parseEvent, toLossRecord } from './loss-tally'
import { type Database, type Statement, useWriteAheadLog } from './sqlite'

const BUFFER_FORMAT = 1

// AUTOINCREMENT never reuses a number, so a late acknowledgement cannot remove another process's new events.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS buffer_meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS buffer_events (sequence INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS buffer_manifests (
    provider TEXT NOT NULL, model TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (provider, model)
  );
  INSERT OR IGNORE INTO buffer_meta VALUES ('format', ${BUFFER_FORMAT}), ('dropped', 0);`

const WHERE_HIT = `WHERE instr(body, '${HIT_MARK}') > 0`
const IS_EVENT = `substr(body, 1, ${LOSS_MARK.length}) <> '${LOSS_MARK}'`

/**
 * The keys of `buffer_meta`. A missing one reads as 0, and a release ignores those that it does not know.
 *
 * - `dropped`: the calls and pings ever dropped.
 * - `tallied`: those of them that the service has been or will be told of.
 * - `tally`: the JSON of the loss record that is still growing.
 * - `given_out`: the highest sequence number that any process may have sent.
 */
type MetaKey = 'format' | 'dropped' | 'tallied' | 'tally' | 'given_out'

function parseRecord(body: string | undefined): LossRecord | undefined {
  const record = body?.startsWith(LOSS_MARK) ? tryParseJson(body) : undefined
  return record as LossRecord | undefined
}

export class SqliteBuffer implements EventBuffer {
  private readonly statements = new Map<string, Statement>()

  /** Makes the tables if they are missing. Writes nothing to a file of a newer format. */
  constructor(
    private readonly database: Database,
    private readonly maxSize: number,
  ) {
    const exists = this.sql("SELECT 1 FROM sqlite_master WHERE name = 'buffer_meta'").get()
    const format = exists ? this.meta('format') : 0
    if (format > BUFFER_FORMAT) throw new Error(`it was written by a newer version of Garner, in format ${format}`)
    useWriteAheadLog(database)
    if (!exists) this.write(() => database.exec(SCHEMA))
  }

  append(bodies: string[], alreadyDropped: DroppedGroup[] = []): number {
    return this.write(() => {
      this.insert(bodies)
      const dropped = this.makeRoom()
      this.addToTally(alreadyDropped, dropped)
      return dropped.length
    })
  }

  oldest(limit: number): BufferedEvent[] {
    // The mark is read first, so that nothing at or below it can be dropped between the two reads.
    const givenOut = this.meta('given_out')
    const waiting = this.select(limit)
    const last = waiting.at(-1)
    if (last ? last.sequence <= givenOut : !this.hasTally()) return waiting
    return this.write(() => {
      if (!last) this.moveTally()
      const events = this.select(limit)
      this.markGivenOut(events.at(-1)?.sequence ?? 0)
      return events
    })
  }

  unsent(): string[] {
    const tally = this.readTally()
    return [...this.select(-1).map(({ body }) => body), ...(tally ? [tally] : [])]
  }

  restore(bodies: string[]): void {
    this.write(() => {
      this.insert(bodies)
      this.markGivenOut(Number(this.sql('SELECT max(sequence) FROM buffer_events').pluck().get()))
    })
  }

  acknowledge(sequence: number): void {
    this.write(() => {
      this.sql('DELETE FROM buffer_events WHERE sequence <= ?').run(sequence)
      if (this.hasTally() && !this.sql(`SELECT 1 FROM buffer_events WHERE NOT ${IS_EVENT}`).get()) this.moveTally()
    })
  }

  /** Closes the tally and queues it, without waiting for the service to answer. */
  queueTally(): void {
    this.write(() => this.moveTally())
  }

  discard(sequence: number): void {
    this.write(() => {
      const body = this.sql('SELECT body FROM buffer_events WHERE sequence = ?').pluck().get(sequence)
      if (body === undefined) return
      this.sql('DELETE FROM buffer_events WHERE sequence = ?').run(sequence)
      const record = parseRecord(String(body))
      // A server that refuses one loss record would refuse the next, so its count stays here for `garner report`.
      if (record) this.setMeta('tallied', Math.max(0, this.meta('tallied') - countGroups(record.dropped)))
      else this.addToTally([countEvent(parseEvent(String(body)))], [])
    })
  }

  size(): number {
    return this.countItems() + (this.hasTally() ? 1 : 0)
  }

  isBackedUp(): boolean {
    return this.hasTally() || this.countItems() > this.maxSize / 2
  }

  dropped(): number {
    return this.meta('dropped')
  }

  /** Counts what was dropped by a release that kept no tally, or reported to a server that reads none. */
  unreported(): number {
    return this.dropped() - this.meta('tallied')
  }

  saveManifest(provider: string, model: string, body: string): void {
    this.write(() => {
      this.sql('INSERT OR REPLACE INTO buffer_manifests VALUES (?, ?, ?)').run(provider, model, body)
      this.sql(
        'DELETE FROM buffer_manifests WHERE rowid IN (SELECT rowid FROM buffer_manifests ORDER BY rowid DESC LIMIT -1 OFFSET ?)',
      ).run(MAX_MODELS)
    })
  }

  storedManifests(): StoredManifest[] {
    return this.sql('SELECT provider, model, body FROM buffer_manifests ORDER BY rowid').all() as StoredManifest[]
  }

  private insert(bodies: string[]): void {
    const insert = this.sql('INSERT INTO buffer_events (body) VALUES (?)')
    for (const body of bodies) insert.run(body)
  }

  private select(limit: number): BufferedEvent[] {
    return this.sql('SELECT sequence, body FROM buffer_events ORDER BY sequence LIMIT ?').all(limit) as BufferedEvent[]
  }

  private countItems(): number {
    return this.sql('SELECT count(*) FROM buffer_events').pluck().get() as number
  }

  /** Removes and gives what does not fit. Memoized hits go first, since the optimizer learns nothing from them. */
  private makeRoom(): string[] {
    // Counting scans the table, so it is skipped while the range of sequence numbers shows that there is room.
    const range = this.sql(
      'SELECT (SELECT max(sequence) FROM buffer_events) - (SELECT min(sequence) FROM buffer_events) + 1',
    )
    const excess = Number(range.pluck().get()) > this.maxSize ? this.countItems() - this.maxSize : 0
    if (excess <= 0) return []
    const dropOldest = (where: string, count: number) => {
      const rows = this.sql(
        `SELECT sequence, body FROM buffer_events ${where} AND sequence > ? AND ${IS_EVENT} ORDER BY sequence LIMIT ?`,
      ).all(this.meta('given_out'), count) as BufferedEvent[]
      for (const { sequence } of rows) this.sql('DELETE FROM buffer_events WHERE sequence = ?').run(sequence)
      return rows.map(({ body }) => body)
    }
    // The index is made only once it is needed, and keeps each later overflow from reading every event.
    this.database.exec(`CREATE INDEX IF NOT EXISTS buffer_hits ON buffer_events (sequence) ${WHERE_HIT}`)
    const hits = dropOldest(WHERE_HIT, excess)
    return [...hits, ...dropOldest('WHERE true', excess - hits.length)]
  }

  private addToTally(groups: DroppedGroup[], bodies: string[]): void {
    if (groups.length + bodies.length === 0) return
    const { dropped = [], event_id } = parseRecord(this.readTally()) ?? {}
    const tally = new LossTally([...dropped, ...groups])
    for (const body of bodies) tally.addEvent(parseEvent(body))
    this.setMeta('tally', toLossRecord(tally.groups, event_id))
    const added = countGroups(tally.groups) - countGroups(dropped)
    for (const key of ['dropped', 'tallied'] as const) this.setMeta(key, this.meta(key) + added)
  }

  private moveTally(): void {
    const tally = this.readTally()
    if (!tally) return
    this.insert([tally])
    this.sql("DELETE FROM buffer_meta WHERE key = 'tally'").run()
  }

  private hasTally(): boolean {
    return this.sql("SELECT count(*) FROM buffer_meta WHERE key = 'tally'").pluck().get() === 1
  }

  private readTally(): string | undefined {
    return this.readMeta('tally') as string | undefined
  }

  private markGivenOut(sequence: number): void {
    if (sequence > this.meta('given_out')) this.setMeta('given_out', sequence)
  }

  private meta(key: MetaKey): number {
    return Number(this.readMeta(key) ?? 0)
  }

  private readMeta(key: MetaKey): unknown {
    return this.sql('SELECT value FROM buffer_meta WHERE key = ?').pluck().get(key)
  }

  private setMeta(key: MetaKey, value: number | string): void {
    this.sql('INSERT OR REPLACE INTO buffer_meta VALUES (?, ?)').run(key, value)
  }

  private write<T>(change: () => T): T {
    // The embedded service shares the connection, and its rollback must not take our rows with it.
    if (this.database.inTransaction) throw Object.assign(new Error('database is locked'), { code: 'SQLITE_BUSY' })
    return this.database.transaction(change).immediate()
  }

  private sql(text: string): Statement {
    const statement = this.statements.get(text) ?? this.database.prepare(text)
    this.statements.set(text, statement)
    return statement
  }
}
