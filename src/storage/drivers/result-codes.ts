/** The result codes that Garner acts on, each with its number and SQLite's own words for it. */
const RESULT_CODES: [name: string, number: number, message: RegExp][] = [
  ['PERM', 3, /^access permission denied/],
  ['BUSY', 5, /^database is locked/],
  ['LOCKED', 6, /^database (table|schema) is locked/],
  ['READONLY', 8, /^attempt to write a readonly database/],
  ['IOERR', 10, /^disk I\/O error/],
  ['CORRUPT', 11, /^database disk image is malformed|^malformed database schema/],
  ['FULL', 13, /^database or disk is full/],
  ['CANTOPEN', 14, /^unable to open database/],
  ['PROTOCOL', 15, /^locking protocol/],
  ['CONSTRAINT', 19, /constraint failed/],
  ['NOTADB', 26, /^file is not a database/],
]

/** An extended result code has its primary code in the low byte. */
const PRIMARY_CODE = 0xff

/** Gives SQLite's errors the `code` that better-sqlite3 would. Node and Bun give a number, and Deno only the words. */
export function nameResultCode(error: unknown): unknown {
  const { code, errcode, errno, name, message } = Object(error)
  if (code !== 'ERR_SQLITE_ERROR' && name !== 'SQLiteError') return error
  const given: number | undefined = errcode ?? errno
  const found = RESULT_CODES.find(([, number, words]) =>
    given ? (given & PRIMARY_CODE) === number : words.test(message),
  )
  return Object.assign(new Error(message, { cause: error }), { code: `SQLITE_${found?.[0] ?? 'ERROR'}` })
}
