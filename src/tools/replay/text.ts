import { createReadStream } from 'node:fs'
import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { GarnerError } from '../../core/protocol/errors'
import { detectEncoding } from '../../core/util/encoding'
import type { Problems } from './problems'

export const MAX_ROW_CHARS = 64_000_000

type Bytes = AsyncIterable<Buffer>

const HEAD_BYTES = 4
const GZIP = '1f8b'
const UNREAD_FORMS = Object.entries({
  '504b0304': 'a zip archive',
  '28b52ffd': 'compressed with zstd',
  fd377a58: 'compressed with xz',
  '425a68': 'compressed with bzip2',
  fffe0000: 'UTF-32',
  '0000feff': 'UTF-32',
})
const PARQUET = '50415231'
const EXPORT_JSON = "Export the log as JSON or JSONL, which in Langfuse is the integration's file type"
/** A header of three or more column names. */
const CSV =
  /^\s*(sep=.\s+)?"?[\w@][\w .@()/-]*"?(([,;\t]) ?"?[\w@][\w .@()/-]*"?)(\3 ?"?[\w@][\w .@()/-]*"?)+[\r\n]+(?![\s[{])/
/** Enough for the header of a wide table. */
const HEAD_CHARS = 4000
const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
}

async function* prepend<T>(first: T, rest: AsyncIterator<T>): AsyncGenerator<T> {
  try {
    yield first
    yield* { [Symbol.asyncIterator]: () => rest }
  } finally {
    await rest.return?.()
  }
}

/** The first bytes in hexadecimal, and all the bytes again. */
async function peek(source: Bytes): Promise<[head: string, bytes: Bytes]> {
  const rest = source[Symbol.asyncIterator]()
  let first = Buffer.alloc(0)
  while (first.length < HEAD_BYTES) {
    const { done, value } = await rest.next()
    if (done) break
    first = Buffer.concat([first, value])
  }
  return [first.toString('hex', 0, HEAD_BYTES), prepend(first, rest)]
}

async function* decodeBytes(source: Bytes): AsyncGenerator<string> {
  const [magic, raw] = await peek(source)
  // The pipeline's errors reach whoever reads its last stream.
  const [head, bytes] = magic.startsWith(GZIP) ? await peek(pipeline(raw, createGunzip(), () => {})) : [magic, raw]
  const [, form] = UNREAD_FORMS.find(([start]) => head.startsWith(start)) ?? []
  if (form) throw new Error(`it is ${form}. Give UTF-8 or UTF-16 text, plain or gzipped`)
  if (head === PARQUET) throw new Error(`it is Parquet. ${EXPORT_JSON}`)
  const decoder = new TextDecoder(detectEncoding(head))
  for await (const chunk of bytes) yield decoder.decode(chunk, { stream: true })
  yield decoder.decode()
}

async function* countBytes(source: Bytes, onBytes: (bytes: number) => void): Bytes {
  for await (const chunk of source) {
    onBytes(chunk.length)
    yield chunk
  }
}

export function cannotRead(file: string, error: unknown): GarnerError {
  const { code = '', message } = error as NodeJS.ErrnoException
  return new GarnerError(`Cannot read ${file}: ${CAUSES[code] ?? message}`, { code: 'UNREADABLE_LOG' })
}

/** The first characters of a text after any blank space, and all the text again. */
export async function readHead(pieces: AsyncIterator<string>, chars: number): Promise<[string, AsyncIterable<string>]> {
  let first = ''
  while (first.trimStart().length < chars) {
    const { done, value } = await pieces.next()
    if (done) break
    first += value
  }
  return [first.trimStart().slice(0, chars), prepend(first, pieces)]
}

/** The opening of a file's text, which shows its format, and all the text again. Refuses a table. */
export async function peekText(file: string, pieces: AsyncGenerator<string>): Promise<[string, AsyncIterable<string>]> {
  const [head, text] = await readHead(pieces, HEAD_CHARS)
  if (!CSV.test(head)) return [head, text]
  await pieces.return(undefined)
  throw cannotRead(file, new Error(`it is CSV, whose cells often cut a prompt short. ${EXPORT_JSON}`))
}

/** The text of a file, or of standard input for `-`, a piece at a time. */
export async function* readText(file: string, problems: Problems, onBytes: (bytes: number) => void) {
  try {
    yield* decodeBytes(countBytes(file === '-' ? process.stdin : createReadStream(file), onBytes))
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    if (!code.startsWith('Z_')) throw cannotRead(file, error)
    const damage = `The gzip data of ${file} is cut short or damaged (${message})`
    problems.note('DAMAGED_GZIP', `${damage}. What follows that is left out`)
  }
}
