import { attempt } from '../../core/util/guard'

/** A frame opens with its length, its headers' length and a checksum of both, and closes with another checksum. */
const PRELUDE_BYTES = 12
const CHECKSUM_BYTES = 4
/** A frame is held in memory until it is whole. AWS allows about 24 MB, so a longer one is not a frame at all. */
const MAX_FRAME_BYTES = 32_000_000
/** The size of a header's value, by the number of its type. Bytes and strings carry their own. */
const VALUE_BYTES = [0, 0, 1, 2, 4, 8, undefined, undefined, 8, 16]

function readTextHeaders(bytes: Buffer): Map<string, string> {
  const headers = new Map<string, string>()
  for (let at = 0; at < bytes.length; ) {
    const typeAt = at + 1 + bytes.readUInt8(at)
    const fixedSize = VALUE_BYTES[bytes.readUInt8(typeAt)]
    const end = fixedSize === undefined ? typeAt + 3 + bytes.readUInt16BE(typeAt + 1) : typeAt + 1 + fixedSize
    if (fixedSize === undefined) {
      headers.set(bytes.toString('utf8', at + 1, typeAt), bytes.toString('utf8', typeAt + 3, end))
    }
    at = end
  }
  return headers
}

/** Gives a frame the shape in which an SDK yields it. For Converse, that is its payload under the name of its event. */
function readFrame(frame: Buffer): unknown {
  const payloadAt = PRELUDE_BYTES + frame.readUInt32BE(4)
  const headers = readTextHeaders(frame.subarray(PRELUDE_BYTES, payloadAt))
  if (['exception', 'error'].includes(headers.get(':message-type') ?? '')) return { type: 'error' }
  const name = headers.get(':event-type') ?? ''
  const payload = JSON.parse(frame.toString('utf8', payloadAt, frame.length - CHECKSUM_BYTES))
  // InvokeModel wraps the model's own event, which is what an enclosing `g.call` around AnthropicBedrock expects.
  return name === 'chunk' ? JSON.parse(Buffer.from(payload.bytes, 'base64').toString()) : { [name]: payload }
}

/**
 * Takes the bytes of Bedrock's binary event stream, in pieces of any size, and hands on each event. Never throws.
 * Checksums are left to the caller's SDK, which reads the same bytes.
 */
export function createAwsEventReader(onEvent: (event: unknown) => void): (bytes: Uint8Array) => void {
  let pieces: Uint8Array[] = []
  let held = 0
  let needed = PRELUDE_BYTES
  let isLost = false

  return (bytes) => {
    // Nothing marks the start of a frame, so once one is wrong, the rest of the stream is passed on unread.
    isLost ||= !ArrayBuffer.isView(bytes)
    if (isLost) return
    // The source may reuse a chunk's memory.
    pieces.push(new Uint8Array(bytes))
    held += bytes.length
    if (held < needed) return
    let rest = Buffer.concat(pieces)
    while (true) {
      needed = rest.length < PRELUDE_BYTES ? PRELUDE_BYTES : rest.readUInt32BE(0)
      isLost = needed < PRELUDE_BYTES || needed > MAX_FRAME_BYTES
      if (isLost || rest.length < needed) break
      const frame = rest.subarray(0, needed)
      attempt(() => onEvent(readFrame(frame)))
      rest = rest.subarray(needed)
    }
    pieces = isLost ? [] : [rest]
    held = rest.length
  }
}
