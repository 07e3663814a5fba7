interface Words {
  high: number
  low: number
}

/** MurmurHash3's finalizer, with its constants. It spreads each bit of the input over the whole word. */
function scramble(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b)
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35)
  return second ^ (second >>> 16)
}

/** 53 bits of a digest: the most that a JSON number holds exactly. */
export const toPrefixId = ({ high, low }: Words) => (high >>> 11) * 2 ** 32 + (low >>> 0)

/**
 * Folds digests into the hash of a sequence. Only digests go in, never text, so a cheap mix is enough, and a collision
 * could only misplace a marker.
 */
export class Chain {
  high = 0
  low = 0

  add({ high, low }: Words): this {
    this.high = scramble(this.high ^ high) + this.low
    this.low = scramble(this.low ^ low) ^ scramble(this.high)
    this.high |= 0
    return this
  }

  /** The id that the sequence would have with this digest added. */
  idWith(digest: Words): number {
    const { high, low } = this
    const id = toPrefixId(this.add(digest))
    this.high = high
    this.low = low
    return id
  }
}
