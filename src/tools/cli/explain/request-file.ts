import { readFile } from 'node:fs/promises'
import { GarnerError } from '../../../core/protocol/errors'
import { detectEncoding } from '../../../core/util/encoding'
import { isPlainObject, type Json } from '../../../core/util/json'
import { describeError } from '../../../core/util/warnings'

const READ_FAILURES: Record<string, string> = { ENOENT: 'does not exist', EISDIR: 'is a folder' }

export const badRequestFile = (path: string, what: string) => new GarnerError(`${path} ${what}`, { code: 'BAD_INPUT' })

function decodeText(bytes: Buffer, path: string): string {
  try {
    return new TextDecoder(detectEncoding(bytes.toString('hex', 0, 2)), { fatal: true }).decode(bytes)
  } catch {
    throw badRequestFile(path, 'is not text in UTF-8 or UTF-16. Save it as UTF-8')
  }
}

function parseJson(text: string, path: string): unknown {
  if (text.trim() === '') throw badRequestFile(path, 'is empty')
  try {
    return JSON.parse(text)
  } catch (error) {
    const reason = describeError(error).replace(/ at position (\d+).*/, (_, position) => {
      const lines = text.slice(0, Number(position)).split('\n')
      return ` at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`
    })
    throw badRequestFile(path, `is not one JSON value: ${reason}`)
  }
}

/** A request as the vendor's SDK takes it, or one line of a replay log. */
export async function readRequest(path: string): Promise<Json> {
  const bytes = await readFile(path).catch((error) => {
    throw badRequestFile(path, READ_FAILURES[error.code] ?? `cannot be read: ${describeError(error)}`)
  })
  const value = parseJson(decodeText(bytes, path), path)
  if (!isPlainObject(value)) throw badRequestFile(path, 'must hold one request, as a JSON object')
  return isPlainObject(value.request) ? value.request : value
}
