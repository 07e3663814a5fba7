import { createReadStream } from 'node:fs'
import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { GarnerError } from '../protocol/errors'
import { detectEncoding } from '../util/encoding'
import type { Problems } from './problems'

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
const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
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
  async function* all() {
    try {
      yield first
      yield* { [Symbol.asyncIterator]: () => rest }
    } finally {
      await rest.return?.()
    }
  }
  return [first.toString('hex', 0, HEAD_BYTES), all()]
}

async function* decodeBytes(source: Bytes): AsyncGenerator<string> {
  const [magic, raw] = await peek(source)
  // The pipeline's errors reach whoever reads its last stream.
  const [head, bytes] = magic.startsWith(GZIP) ? await peek(pipeline(raw, createGunzip(), () => {})) : [magic, raw]
  const [, form] = UNREAD_FORMS.find(([start]) => head.startsWith(start)) ?? []
  if (form) throw new Error(`it is ${form}. Give UTF-8 or UTF-16 text, plain or gzipped`)
  const decoder = new TextDecoder(detectEncoding(head))
  for await (const chunk of bytes) yield decoder.decode(chunk, { stream: true })
  yield decoder.decode()
}

/** The text of a file, or of standard input for `-`, a piece at a time. */
export async function* readText(file: string, problems: Problems): AsyncGenerator<string> {
  try {
    yield* decodeBytes(file === '-' ? process.stdin : createReadStream(file))
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    if (!code.startsWith('Z_')) {
      throw new GarnerError(`Cannot read ${file}: ${CAUSES[code] ?? message}`, { code: 'UNREADABLE_LOG' })
    }
    problems.note('DAMAGED_GZIP', `The gzip data is cut short or damaged (${message}). What follows that is left out`)
  }
}
