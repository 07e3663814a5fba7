import { isAscii, isUtf8 } from 'node:buffer'
import type { IncomingMessage } from 'node:http'
import type { Share } from './budget'
import { decompress } from './compression'

/** Twice what the vendors take in one call. It holds for a compressed body's text too. */
export const MAX_BODY_BYTES = 64 * 2 ** 20

/** Undefined for a body over the limit or the budget, which is left in the request to be piped. */
export function readBytes(request: IncomingMessage, share: Share): Promise<Buffer | undefined> | undefined {
  if (Number(request.headers['content-length']) > MAX_BODY_BYTES) return undefined
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    // The request lasts as long as its answer streams, and its listeners would keep the bytes for that long.
    const stop = () => request.off('data', onData).off('end', onEnd).off('error', reject)
    function onData(chunk: Buffer) {
      chunks.push(chunk)
      size += chunk.length
      if (size <= MAX_BODY_BYTES && share.take(chunk.length)) return
      stop().pause()
      for (const read of chunks.reverse()) request.unshift(read)
      resolve(undefined)
    }
    function onEnd() {
      stop()
      resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, size))
    }
    request.on('data', onData).on('end', onEnd).on('error', reject)
  })
}

/** Undefined for bytes that are not UTF-8, since their text would not give the same bytes again. */
export function toText(bytes: Buffer): string | undefined {
  if (isAscii(bytes)) return bytes.toString('latin1')
  return isUtf8(bytes) ? bytes.toString() : undefined
}

export const decompressText = (bytes: Buffer, encoding: string, share: Share) =>
  decompress(bytes, encoding, MAX_BODY_BYTES, share).then(toText, () => undefined)
