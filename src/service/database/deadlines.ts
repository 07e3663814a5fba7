/** How long anything waits for the database. */
export interface Deadlines {
  /** For a connection, for a write's turn, and for each statement, locks included. */
  databaseMs: number
  /** For a replica that has gone silent inside a transaction, before its session is ended. */
  stalledMs: number
}

/** A stalled replica is cut off well before those that wait for its lock give up. */
export const DEFAULT_DEADLINES: Deadlines = { databaseMs: 10_000, stalledMs: 3000 }

/** The database cannot be reached, or did not answer in time. The same request may work later. */
export class DatabaseUnavailableError extends Error {}
