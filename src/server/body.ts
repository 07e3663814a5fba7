import { BadRequestError, GarnerError } from '../protocol/errors'
import { tryParseJson } from '../util/json'
import { type ServerLimits, tooLarge } from './limits'

const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}')

/** Looks at the bytes, so that the parser never builds what would be refused. */
function nestsDeeperThan(json: Uint8Array, limit: number): boolean {
  let depth = 0
  let inText = false
  for (let index = 0; index < json.length; index++) {
    const byte = json[index]
    if (inText) {
      if (byte === BACKSLASH) index++
      else if (byte === QUOTE) inText = false
    } else if (byte === QUOTE) inText = true
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--
    else if ((byte === OPEN_ARRAY || byte === OPEN_OBJECT) && ++depth > limit) return true
  }
  return false
}

async function readBytes(request: Request, limit: number, hold: (bytes: number) => void): Promise<Buffer> {
  const refusal = () => tooLarge(`The body is larger than ${limit} bytes`)
  if (Number(request.headers.get('content-length')) > limit) throw refusal()
  const chunks: Uint8Array[] = []
  let size = 0
  try {
    // Cancelling would cut the connection before the refusal is sent.
    for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
      size += chunk.length
      if (size > limit) throw refusal()
      hold(chunk.length)
      chunks.push(chunk)
    }
  } catch (error) {
    throw error instanceof GarnerError ? error : new BadRequestError('The body did not arrive whole')
  }
  return Buffer.concat(chunks)
}

/** The request's JSON, or undefined when it has no body. `hold` hears of the bytes as they come. */
export async function readJson(request: Request, limits: ServerLimits, hold: (bytes: number) => void) {
  const bytes = await readBytes(request, limits.bodyBytes, hold)
  if (bytes.length === 0) return undefined
  if (nestsDeeperThan(bytes, limits.nesting)) {
    throw new BadRequestError(`The body nests deeper than ${limits.nesting} levels`)
  }
  const body = tryParseJson(bytes.toString())
  if (body === undefined) throw new BadRequestError('The body is not valid, uncompressed JSON')
  return body
}
