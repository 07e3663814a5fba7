import { BadRequestError, GarnerError } from '../core/protocol/errors'
import { tryParseJson } from '../core/util/json'
import { UnreadEvent } from '../service/ingest'
import { type ServerLimits, tooLarge } from './limits'
import { checkOutline, notJson } from './outline'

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

/** Parses the body, or gives undefined if there is none. `hold` is called with the size of each chunk that arrives. */
export async function readJson(request: Request, limits: ServerLimits, hold: (bytes: number) => void, isBatch = false) {
  const bytes = await readBytes(request, limits.bodyBytes, hold)
  if (bytes.length === 0) return undefined
  const tooDeep = checkOutline(bytes, limits, isBatch)
  for (const { start, end } of tooDeep) bytes.fill(' ', start, end).write('0', start)
  const body = tryParseJson(bytes.toString())
  if (body === undefined) throw notJson()
  for (const { index } of tooDeep) {
    Object(body).events[index] = new UnreadEvent(`The event takes the body deeper than ${limits.nesting} levels`)
  }
  return body
}
