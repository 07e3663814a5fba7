import type { Json } from '../../core/util/json'
import { countPromptTokens, type TokenCounts } from '../../vendors/models/cost'
import type { Place } from '../replay/problems'
import { openNameless, write } from '../replay/spool'

/** What a log says of one call. It holds no text. */
export interface UsageRecord {
  model: string | undefined
  /** The log's own word for who served the call. */
  provider?: string | undefined
  usage: TokenCounts
  /** The parts of the answer that decide its price, such as its tier. */
  terms?: Json[]
  /** Whether the answer was logged before its end, so that its output count may be too low. */
  isPartial?: boolean
  lacksCacheCounts?: boolean
  /** Set where the log does not show which call continues which. */
  isUnlinked?: boolean
  /** A gateway's or a tracer's name for the session, by which its calls are linked in order of time. */
  conversationId?: string | undefined
}

export interface UsageCall extends UsageRecord {
  /** Equal for all records of one call. Null where the log has no ids. */
  id: string | null
  atMs: number
  /** The call before this one in its conversation. */
  previousId?: string | undefined
  /** Whether the history was compacted since that call. */
  isCompacted?: boolean | undefined
}

export type TimedRecord = UsageRecord & { atMs: number }

export interface StoredCall {
  place: Place
  call: TimedRecord
  previous: TimedRecord | undefined
  isCompacted: boolean
  /** Whether no later call continues this one. */
  isLast: boolean
}

// Nothing is ever committed: the one transaction spares each row a write of its own.
const SCHEMA = `
  PRAGMA cache_size = -4000;
  CREATE TABLE calls (id TEXT UNIQUE, atMs, previousId TEXT, isCompacted, tokens, record, place);
  CREATE INDEX calls_by_time ON calls (atMs);
  CREATE INDEX calls_by_previous ON calls (previousId);
  BEGIN`

// Counts grow while an answer streams, so the largest is the final one. A copy may bear a later time than the call.
const UPSERT = `
  INSERT INTO calls VALUES (@id, @atMs, @previousId, @isCompacted, @tokens, @record, @place)
  ON CONFLICT (id) DO UPDATE SET
    atMs = min(atMs, excluded.atMs),
    previousId = coalesce(previousId, excluded.previousId),
    isCompacted = max(isCompacted, excluded.isCompacted),
    record = iif(excluded.tokens > tokens, excluded.record, record),
    tokens = max(tokens, excluded.tokens)`

const LINK_SESSIONS = `
  UPDATE calls SET previousId = linked.previousId FROM (
    SELECT id, lag(id) OVER (PARTITION BY json_extract(record, '$.conversationId') ORDER BY atMs, rowid) AS previousId
    FROM calls WHERE json_extract(record, '$.conversationId') NOT NULL
  ) AS linked WHERE calls.id = linked.id`

const IN_ORDER = `
  SELECT call.place, call.atMs, call.record, call.isCompacted, previous.atMs AS previousMs, previous.record AS previous,
    NOT EXISTS (SELECT 1 FROM calls WHERE previousId = call.id) AS isLast
  FROM calls AS call LEFT JOIN calls AS previous ON previous.id = call.previousId
  ORDER BY call.atMs, call.rowid`

type Row = Record<'place' | 'record', string> &
  Record<'atMs' | 'previousMs' | 'isCompacted' | 'isLast', number> & { previous: string | null }

/** Keeps one record of each call, on disk, so that memory does not grow with the logs. */
export class CallStore {
  private readonly database = openNameless().exec(SCHEMA)
  private readonly upsert = this.database.prepare(UPSERT)
  private added = 0

  add({ id, atMs, previousId, isCompacted, ...record }: UsageCall, place: Place): void {
    const row = {
      id,
      atMs,
      previousId: previousId ?? null,
      isCompacted: Number(isCompacted ?? false),
      // Of two records with equal counts, the one that shows the answer's end wins.
      tokens: countPromptTokens(record.usage) + record.usage.output_tokens + (record.isPartial ? 0 : 0.5),
      record: JSON.stringify(record),
      place: JSON.stringify(place),
    }
    write(() => this.upsert.run(row))
    this.added++
  }

  /** Counts the records that only repeated a call. */
  countDuplicates(): number {
    const kept = this.database.prepare<[], { calls: number }>('SELECT count(*) AS calls FROM calls').get()
    return this.added - (kept?.calls ?? 0)
  }

  *inOrder(): Generator<StoredCall> {
    write(() => this.database.exec(LINK_SESSIONS))
    for (const row of this.database.prepare<[], Row>(IN_ORDER).iterate()) {
      // LiteLLM makes up a session for each call that names none, so a session of one call links nothing.
      const isLinked = row.previous !== null || !row.isLast
      yield {
        place: JSON.parse(row.place),
        call: { atMs: row.atMs, ...JSON.parse(row.record), ...(isLinked && { isUnlinked: false }) },
        previous: row.previous === null ? undefined : { atMs: row.previousMs, ...JSON.parse(row.previous) },
        isCompacted: row.isCompacted === 1,
        isLast: row.isLast === 1,
      }
    }
  }

  close(): void {
    this.database.close()
  }
}
