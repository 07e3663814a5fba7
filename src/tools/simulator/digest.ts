import { LRUCache } from 'lru-cache'

const mixHigh = (state: number, word: number) => {
  const mixed = Math.imul(state ^ word, 0x9e3779b1)
  return mixed ^ (mixed >>> 15)
}

const mixLow = (state: number, word: number) => {
  const mixed = Math.imul(state + word, 0x85ebca77)
  return mixed ^ (mixed >>> 13)
}

const toKey = (high: number, low: number) => (high >>> 11) * 2 ** 32 + (low >>> 0)

/** A text's hash, and the hashes of its beginnings at `first`, `first + step` and so on. */
interface Scan {
  key: number
  first: number
  step: number
  stepKeys: number[]
}

function scan(text: string, first: number, step: number): Scan {
  const stepKeys: number[] = []
  let high = 1
  let low = 2
  let next = first
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index)
    high = mixHigh(high, code)
    low = mixLow(low, code)
    if (index + 1 === next) {
      stepKeys.push(toKey(high, low))
      next += step
    }
  }
  return { key: toKey(high, low), first, step, stepKeys }
}

/** A conversation resends its history, so long texts are scanned once. The budget is in characters. */
const scans = new LRUCache<string, Scan>({ maxSize: 16_000_000, sizeCalculation: (_, text) => text.length + 128 })
/** A shorter text is quicker to hash again than to look up. */
const WORTH_REMEMBERING = 64

function scanOnce(text: string, first: number, step: number): Scan {
  if (text.length < WORTH_REMEMBERING) return scan(text, first, step)
  const known = scans.get(text)
  if (known && (step === 0 || (known.first === first && known.step === step))) return known
  const fresh = scan(text, first, step)
  scans.set(text, fresh)
  return fresh
}

const OPEN_LIST = 1
const OPEN_OBJECT = 2
const CLOSE = 3

/** A running 53-bit hash of JSON values, which also counts their characters. Fast, and not cryptographic. */
export class Digest {
  chars = 0
  /** The key at each multiple of `step` characters, even in the middle of a text. */
  readonly stepKeys: number[] = []
  private high = 3
  private low = 4

  constructor(private readonly step = 0) {}

  get key(): number {
    return toKey(this.high, this.low)
  }

  /** The key that mixing in `other` would give. */
  keyWith(other: number): number {
    const upper = Math.floor(other / 2 ** 32)
    return toKey(mixHigh(mixHigh(this.high, upper), other | 0), mixLow(mixLow(this.low, other | 0), upper))
  }

  /** Changes the key, and counts no characters. */
  mix(other: number): this {
    const upper = Math.floor(other / 2 ** 32)
    this.high = mixHigh(mixHigh(this.high, upper), other | 0)
    this.low = mixLow(mixLow(this.low, other | 0), upper)
    return this
  }

  /** Adds content, such as an image, that has a length but can match only as a whole. */
  addOpaque(key: number, chars: number): this {
    this.mix(key)
    this.chars += chars
    while (this.step && (this.stepKeys.length + 1) * this.step <= this.chars) {
      this.stepKeys.push(this.keyWith(this.stepKeys.length))
    }
    return this
  }

  /** Key order counts, as it does for the vendors. */
  add(value: unknown): this {
    if (typeof value !== 'object' || value === null) return this.addText(String(value))
    if (Array.isArray(value)) {
      this.mix(OPEN_LIST)
      for (const item of value) this.add(item)
    } else {
      this.mix(OPEN_OBJECT)
      for (const [name, inner] of Object.entries(value)) if (inner !== undefined) this.addText(name).add(inner)
    }
    return this.mix(CLOSE)
  }

  private addText(text: string): this {
    const { key, stepKeys } = scanOnce(text, this.step && this.step - (this.chars % this.step), this.step)
    if (this.step) for (const stepKey of stepKeys) this.stepKeys.push(this.keyWith(stepKey))
    this.chars += text.length
    return this.mix(key)
  }
}

export const hashValue = (value: unknown) => new Digest().add(value).key
