import type { Transform } from 'node:stream'
import * as zlib from 'node:zlib'
import type { Share } from './budget'

/** Node has it from 22.15 on. */
const { createZstdDecompress } = zlib as { createZstdDecompress?: () => Transform }

const DECODERS = new Map<string, ((options?: zlib.ZlibOptions) => Transform) | undefined>([
  ['gzip', zlib.createGunzip],
  ['x-gzip', zlib.createGunzip],
  ['deflate', zlib.createInflate],
  ['br', zlib.createBrotliDecompress],
  ['zstd', createZstdDecompress],
])

const findDecoder = (encoding: string) => DECODERS.get(encoding.trim().toLowerCase())

/** Undefined for an encoding that this Node can't read as a stream. */
const createDecoder = (encoding: string) => findDecoder(encoding)?.()

/** Like `fetch`, it takes a body that ends early: a gateway may label an empty one. A broken connection still fails. */
export function createAnswerDecoder(encoding: string): Transform | undefined {
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants
  // Zstandard's constant for a flush equals Brotli's.
  return findDecoder(encoding)?.({
    finishFlush: /gzip|deflate/i.test(encoding) ? Z_SYNC_FLUSH : BROTLI_OPERATION_FLUSH,
  })
}

/** Narrows `accept-encoding` to what Garner can surely decode. Servers disagree on whether `deflate` has a header. */
export function keepDecodable(accepted: string): string {
  const kept = accepted.split(',').filter((entry) => !/deflate/i.test(entry) && findDecoder(entry.replace(/;.*/, '')))
  return kept.join(',').trim() || 'identity'
}

/** fzstd moves its whole window for each block, so a small body could keep it busy for minutes. */
const MAX_WINDOW_BYTES_MOVED = 2 ** 30

async function decompressZstd(bytes: Buffer, keep: (chunk: Uint8Array) => void): Promise<void> {
  const { Decompress } = await import('fzstd')
  let moved = 0
  const decoder = new Decompress((chunk) => {
    moved += (decoder as unknown as { s?: { w?: Uint8Array } }).s?.w?.length ?? 0
    if (moved >= MAX_WINDOW_BYTES_MOVED) throw new RangeError('The window is too large')
    keep(chunk)
  })
  decoder.push(bytes, true)
}

/** Rejects if the encoding is unknown, the bytes are damaged, or they come to more than `maxBytes` or the budget. */
export async function decompress(bytes: Buffer, encoding: string, maxBytes: number, share?: Share): Promise<Buffer> {
  const chunks: Uint8Array[] = []
  let size = 0
  function keep(chunk: Uint8Array) {
    size += chunk.length
    if (size > maxBytes || share?.take(chunk.length) === false) throw new RangeError('The body is too large')
    chunks.push(chunk)
  }
  const decoder = createDecoder(encoding)
  if (decoder) for await (const chunk of decoder.end(bytes)) keep(chunk)
  else if (encoding.toLowerCase() === 'zstd') await decompressZstd(bytes, keep)
  else throw new TypeError('The encoding is unknown')
  return Buffer.concat(chunks, size)
}
